"""Finding where a table's data starts, below any titles, and whether a header stands above it.

The first row with the names that a reader looks for is the header. Failing that, the first full row
is one if it has words above columns of numbers or dates.
"""

from statistics import median_low

from .cells.dates import is_date
from .cells.numbers import is_number
from .names import is_corner, is_log_name
from .table import IsHeader, TableRow

_MOST_TITLE_ROWS = 40
_COLUMNS_LOOKED_AT = 50


def find_header(rows: list[TableRow], header: bool | None, is_header: IsHeader) -> tuple[int, bool]:
    """How many of the first rows are titles, and whether the next is a header.

    `header` is what --header or --no-header says, if either is given.
    """
    if header is not False and (named := _named_row(rows, is_header)) is not None:
        return named, True
    width, most = median_low(len(row.cells) for row in rows), max(row.filled for row in rows)
    start = next((n for n, row in enumerate(rows) if not _is_title(row, width)), 0)
    for index, row in enumerate(rows[start:_MOST_TITLE_ROWS] if header is not False else (), start):
        is_full = row.filled >= most - 1  # A matrix's corner may be empty.
        if is_full and (header or _names_columns(row, rows[index + 1 :])):
            return index, True
        if row.filled == most or is_number(next(filter(None, row.cells))):
            break
    return start, bool(header)


def _named_row(rows: list[TableRow], is_header: IsHeader) -> int | None:
    """The place of the first row with the names that are looked for, unless data lies above it."""
    usual = median_low(row.filled for row in rows)
    for index, row in enumerate(rows[:_MOST_TITLE_ROWS]):
        # A title, or a row of headings above the names, may happen to use the words.
        if len(row.cells) < usual or not is_header(row.cells):
            continue
        below = rows[min(index + 1, len(rows) - 1)]
        if below.filled > row.filled and is_header(below.cells) and not any(_values(below)):
            continue
        is_below_data = any(_values(below)) and _values(below) in map(_values, rows[:index])
        return None if is_below_data else index
    return None


def _values(row: TableRow) -> list[bool]:
    """Which cells are numbers or dates, and so unlikely to be the names of columns."""
    return [is_number(cell) or is_date(cell) for cell in row.cells[:_COLUMNS_LOOKED_AT]]


def _is_title(row: TableRow, width: int) -> bool:
    first = row.cells[0]
    is_comment = first.startswith(("#", "%")) and (len(first) == 1 or len(row.cells) != width)
    return is_comment or (width > 1 and row.filled == 1 and not any(map(is_number, row.cells)))


def _names_columns(row: TableRow, below: list[TableRow]) -> bool:
    """Whether a row is a header, to judge by how it differs from the rows below."""
    cells, are_values, others = row.cells[:_COLUMNS_LOOKED_AT], _values(row), below[:20]
    # For each column, the cells below it that are filled, and whether each is a value.
    columns: list[list[bool]] = [[] for _ in cells]
    for other in others:
        for column, cell, is_value in zip(columns, other.cells, _values(other), strict=False):
            column.extend([is_value] * bool(cell))
    words_over_values = sum(
        bool(cell) and not is_value and 2 * sum(column) > len(column)
        for cell, is_value, column in zip(cells, are_values, columns, strict=True)
    )
    if not any(are_values):
        return words_over_values > 0 or any(map(is_log_name, cells))
    # Some or all files of a matrix may have numbers for names.
    used = [cell for cell, column in zip(cells, columns, strict=True) if cell or column]
    is_label = any(used[0] in other.cells[: cells.index(used[0]) + 1] for other in others)
    return 2 * words_over_values > len(used) or not used[0] or (is_corner(used[0]) and not is_label)
