"""Where a table starts: past any titles, and with or without a row of names."""

from collections import Counter
from collections.abc import Callable

from ..common.errors import InputError
from ..common.wording import counted, listed, shown
from .body import Body
from .cells.dates import is_date
from .cells.numbers import is_number
from .names import columns_named, is_log_name, key
from .table import Row, Table

_MOST_TITLE_ROWS = 40
_COLUMNS_LOOKED_AT = 50

IsHeader = Callable[[list[str]], bool]


class NoRowsError(InputError):
    """A table has nothing in it but perhaps a header."""


def find_body(table: Table, header: bool | None, is_header: IsHeader) -> Body:
    """`is_header` recognises the names that are sought; `header` is the user's word."""
    rows = table.head
    if not rows:
        raise NoRowsError(f"{table.name} is empty, so there are no users")
    if table.has_column_names:
        start, header = 0, True
    elif header is not False and (named := _named_row(rows, is_header)) is not None:
        start, header = named, True
    else:
        start, header = _first_full_row(rows, header)
    sample = rows[start + header :]
    sample = [row for row in sample if not header or row.cells != rows[start].cells]
    if not sample:
        doubt = "" if table.has_column_names else "; set --no-header if that row is data"
        raise NoRowsError(f"{table.name}: there are no users: {table.lack}{doubt}")
    width = len(rows[start].cells)
    if not header and table.bad_rows:  # The first row may be one of them.
        width = Counter(len(row.cells) for row in sample).most_common(1)[0][0]
    while not any(len(row.cells) >= width and row.cells[width - 1] for row in rows[start:]):
        width -= 1
    notes = []
    if start:
        title = shown(" ".join(filter(None, rows[0].cells)))
        notes.append(f"skipped {counted(start, 'title line')} ({title})")
    names = rows[start].cells[:width] if header else None
    return Body(table, names, sample, width, rows[start].line, notes, table.name, table.form)


def append(body: Body, table: Table) -> None:
    """Go on with a table that has the same columns, in any order if they have names."""
    names = [key(name) or name for name in body.names or []]

    def is_header(cells: list[str]) -> bool:
        return bool(names) and {key(cell) or cell for cell in cells} >= set(names)

    other = find_body(table, None if names else False, is_header)
    theirs = [key(name) or name for name in other.names or []]
    if other.width == body.width and (theirs == names or not theirs):
        body.others.append((other, list(range(body.width))))
    elif sorted(set(theirs)) == sorted(names) and len(theirs) == len(names):
        body.others.append((other, list(map(theirs.index, names))))
    else:
        raise table.error(
            f"its columns ({listed(other.names or other.sample[0].cells)}) are not those of "
            f"{body.table.name} ({listed(body.names or body.sample[0].cells)}); give only "
            "files with the same columns"
        )


def _named_row(rows: list[Row], is_header: IsHeader) -> int | None:
    for index, row in enumerate(rows[:_MOST_TITLE_ROWS]):
        below = rows[index + 1 : index + 2]
        if is_header(row.cells):
            if below and is_header(below[0].cells) and len(below[0].cells) != len(row.cells):
                continue  # A title that happens to use the words.
            data_above = below and any(_alike(above, below[0]) for above in rows[:index])
            return None if data_above else index
    return None


def _alike(one: Row, other: Row) -> bool:
    kinds = [[(bool(cell), _is_value(cell)) for cell in row.cells] for row in (one, other)]
    return kinds[0] == kinds[1] and one.filled > 2 and any(map(_is_value, one.cells))


def _first_full_row(rows: list[Row], header: bool | None) -> tuple[int, bool]:
    """Where the table starts and whether with a header, when no names are recognised."""
    width = Counter(len(row.cells) for row in reversed(rows)).most_common(1)[0][0]
    start = 0
    while start < min(len(rows) - 1, _MOST_TITLE_ROWS) and _is_title(rows[start], width):
        start += 1
    if header is False:
        return start, False
    # Above a header, anything narrower is a title. Above data, it may be a damaged row.
    full = next((n for n in range(start, len(rows)) if len(rows[n].cells) >= width), start)
    if full <= _MOST_TITLE_ROWS and _names_columns(rows[full], rows[full + 1 :]):
        has_two_rows = any(
            columns_named("user", row.cells[:1]) and row.filled > rows[full].filled
            for row in rows[full + 1 : full + 2]
        )
        return full + has_two_rows, True
    return start, bool(header) or _names_columns(rows[start], rows[start + 1 :])


def _is_title(row: Row, width: int) -> bool:
    if row.cells[0].startswith(("#", "%")) and len(row.cells) != width:
        return True
    return width > 1 and row.filled == 1 and not any(map(is_number, row.cells))


def _names_columns(row: Row, below: list[Row]) -> bool:
    cells = row.cells[:_COLUMNS_LOOKED_AT]
    columns = [
        [each.cells[column] for each in below if column < len(each.cells) and each.cells[column]]
        for column in range(len(cells))
    ]
    used = [column for column, values in enumerate(columns) if values or cells[column]]
    corner = cells[used[0]] if used else ""
    words_over_values = sum(
        bool(cell) and not _is_value(cell) and 2 * sum(map(_is_value, values)) > len(values)
        for cell, values in zip(cells, columns, strict=True)
    )
    if not any(map(_is_value, cells)):
        return words_over_values > 0 or any(map(is_log_name, cells))
    # Some or all files of a matrix may have numbers for names.
    if 2 * words_over_values > len(used) and len(set(cells)) == len(cells):
        return True
    return not corner or (is_corner(corner) and corner not in columns[used[0]])


def is_corner(name: str) -> bool:
    """Whether a matrix with this first name has its users in the first column."""
    first_word = name.replace("\\", "/").split("/")[0]
    generic = key(name) in ("", "id", "name", "index", "unnamed0")
    return generic or bool(columns_named("user", [name, first_word, name.removesuffix("s")]))


def _is_value(cell: str) -> bool:
    return is_number(cell) or is_date(cell)
