"""Finding a table's rows of data below its titles and header, and passing over them.

`find_body` decides from the first rows where the data starts. A row with the names that the caller
looks for is the header. Failing that, titles are skipped, and the first full row is the header if
it has words above columns of numbers or dates. `append` adds further files with the same columns.

A caller then studies `Body.sample` to choose its columns, and has `Body.feed` read them all in one
pass.
"""

import re
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from ..common.errors import InputError
from ..common.wording import counted, listed, shown
from ..planner.arrays import Flags
from .arrow import pa
from .cells.numbers import is_number
from .cells.times import is_date
from .names import columns_named, is_log_name, key
from .options import column_names
from .sources import MAX_ROWS, require_within
from .table import Block, Column, InputTable, IsHeader, TableRow

_MOST_TITLE_ROWS = 40
_COLUMNS_LOOKED_AT = 50

Step = Callable[[Block, Sequence[int]], Block]
"""A function that drops or rewrites rows, given a block and the numbers of its columns."""


@dataclass
class Body:
    """A table's rows of data, which may go on through several files."""

    table: InputTable
    """The first of the files."""
    names: list[str] | None
    """The cells of the header, or None if there is none."""
    sample: list[TableRow]
    """The first rows of data, of which there is at least one."""
    width: int
    first_line: int
    """The line of the header, or else of the first row of data."""
    notes: list[str]
    """Remarks for the user on what was skipped or assumed."""
    name: str
    form: str
    others: list[tuple["Body", list[int]]] = field(default_factory=list)
    """The tables that go on from this one, each with the places of this one's columns in it."""
    partition: Sequence[str] = ()
    """The last cells of every row, which stand in the file's path and not in the file."""
    why_empty: str = "every row is blank or repeats the header"
    """The cause that the refusal gives if no row is left."""
    _steps: list[tuple[Sequence[int], Step]] = field(default_factory=list)

    @property
    def tables(self) -> list[InputTable]:
        return [self.table, *(other.table for other, _ in self.others)]

    @property
    def skipped(self) -> str:
        """A note on the bad rows so far."""
        return str(self.table.bad_rows or "")

    def values(self, column: int) -> list[str]:
        """The sample's filled cells in a column."""
        cells = (row.cells[column] for row in self.sample if column < len(row.cells))
        return [cell for cell in cells if cell]

    def mostly(self, column: int, test: Callable[[str], object]) -> bool:
        """Whether most of a column's `values` pass a test."""
        cells = self.values(column)
        return 2 * sum(bool(test(cell)) for cell in cells) > len(cells)

    def unused(self, used: Collection[int]) -> str:
        """A note that names the other columns, if they hold anything."""
        others = [n for n in range(self.width) if n not in used and self.values(n)]
        if not (others := [n for n in others if n not in self.table.index_columns]):
            return ""
        if self.names:
            return f"not used: {listed([self.names[n] for n in others])}"
        return f"not used: {', '.join(map(self.label, others[:8]))}"

    @property
    def margin(self) -> int:
        """The number of empty columns to the left of the table, as a sheet may have."""
        if self.table.delimiter is not None:
            return 0
        return next(n for n in range(self.width) if self.values(n) or self.title(n))

    @property
    def first_row(self) -> str:
        """The header, or else the first row of data, for a message."""
        return listed(self.names or self.sample[0].cells)

    def title(self, column: int) -> str:
        """A column's name, or "" without a header."""
        return self.names[column] if self.names else ""

    def has_name(self, column: int, names: re.Pattern[str]) -> bool:
        """Whether a column's whole name, as `key` spells it, matches the pattern."""
        return names.fullmatch(key(self.title(column))) is not None

    def label(self, column: int) -> str:
        """What to call a column in a message: its quoted name, or else its number."""
        return shown(self.names[column]) if self.names else f"column {column + 1}"

    def named(self, role: str, remedy: str = "rename one of them") -> int | None:
        """The column with a usual name for the role, if any. Several are refused with `remedy`."""
        return self.only(role, columns_named(role, self.names or []), remedy)

    def only(self, role: str, found: list[int], remedy: str) -> int | None:
        """The one column that was `found` for a role, if any. Several are refused with `remedy`."""
        if len(found) > 1:
            rivals = " or ".join(f"{self.label(each)} (column {each + 1})" for each in found)
            raise self.table.error(f"the {role} could be {rivals}; {remedy}")
        return found[0] if found else None

    def chosen(self, choice: str | int, option: str) -> int:
        """The column that the user gave by name or number."""
        names, text = self.names or [], str(choice)
        for same in (str, key):
            found = [column for column, name in enumerate(names) if same(name) == same(text)]
            if len(found) == 1 and isinstance(choice, str):
                return found[0]
        if text.isdecimal() and 1 <= int(text) <= self.width:
            return int(text) - 1
        known = f"one of {listed(names)}, or " if names else ""
        raise self.table.error(f"{option} {text!r} must be {known}a number from 1 to {self.width}")

    def all_chosen(self, choice: str | int | tuple[str | int, ...], option: str) -> list[int]:
        """The columns that the user gave. Commas separate them, unless a name has that comma."""
        if isinstance(choice, tuple):
            return [column for each in choice for column in self.all_chosen(each, option)]
        names = [name for name in self.names or [] if "," in name]
        if isinstance(choice, int) or "," not in choice or key(choice) in map(key, names):
            return [self.chosen(choice, option)]
        return [self.chosen(name, option) for name in column_names(choice)]

    def prepare(self, columns: Sequence[int], step: Step) -> None:
        """Have `feed` pass all rows through a step that needs these columns, before any check."""
        self._steps.append((columns, step))

    def blocks(
        self, columns: Sequence[int], check: Callable[[Block], None] = lambda _: None
    ) -> Iterator[Block]:
        """Some columns of all the rows of all the files, a block at a time.

        With --skip-bad-rows, the rows in which `check` finds a fault are left out.
        """
        repeats = rows = 0
        for part, places in [(self, list(range(self.width))), *self.others]:
            wanted, width = [places[each] for each in columns], part.width - len(part.partition)
            stored = [column if column < width else 0 for column in wanted]
            for block in part.table.blocks(part.sample[0].line, width, stored):
                if (is_repeat := part._repeats_header(block, stored)) is not None:
                    repeats += int(is_repeat.sum())
                    block = block.rows(~is_repeat)
                for place in np.flatnonzero(np.not_equal(wanted, stored)).tolist():
                    value = part.partition[wanted[place] - width]
                    block = block.with_column(place, pa.repeat(value, len(block.lines)))
                for _, step in self._steps:
                    block = step(block, columns)
                if len((block := block.passing(check)).lines):
                    rows += len(block.lines)
                    require_within(self.name, rows, MAX_ROWS, "rows")
                    yield block
        if not rows:
            raise NoRowsError(f"{self.name}: there are no users: {self.skipped or self.why_empty}")
        self.notes += dict.fromkeys(table.note for table in self.tables)
        if repeats:
            self.notes.append(f"skipped {counted(repeats, 'repeat')} of the header")

    def feed(self, readers: Sequence[tuple[Sequence[int], Column]]) -> None:
        """Give each reader all the cells of its columns, row by row."""
        needed = (column for columns, _ in (*readers, *self._steps) for column in columns)
        wanted = list(dict.fromkeys(needed))
        places = [(reader, [wanted.index(each) for each in columns]) for columns, reader in readers]

        def check(block: Block) -> None:
            for reader, columns in places:
                reader.check(block.columns(*columns))

        for block in self.blocks(wanted, check):
            for reader, columns in places:
                reader.add(block.columns(*columns))

    def describe(self, facts: str, notes: Sequence[str] = ()) -> str:
        """The line that says how the table was read, once it has been."""
        header = ", header" if self.names else ", no header"
        form = self.form + ("" if self.table.has_column_names else header)
        parts = [facts, *notes, *self.notes, self.skipped]
        return f"Read {self.name} ({form}): {'; '.join(filter(None, parts))}."

    def _repeats_header(self, block: Block, columns: list[int]) -> Flags | None:
        """Which rows repeat the header, as in files that were joined end to end."""
        if not (self.names and (name := self.names[columns[0]]) and block.equals(name).any()):
            return None
        cells = block.text.to_numpy(zero_copy_only=False).reshape(-1, block.width)
        return np.asarray((cells == np.array(self.names, dtype=object)[columns]).all(axis=1))


class NoRowsError(InputError):
    """A table has no rows of data, or none that is kept."""


def find_body(table: InputTable, header: bool | None, is_header: IsHeader) -> Body:
    """Find where a table's data starts, and whether a header stands above it.

    `header` is what --header or --no-header says, if either is given.
    """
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
        raise NoRowsError(f"{table.name}: there are no users: no rows below the header{doubt}")
    width = len(rows[start].cells)
    if not header and (table.bad_rows or width == 1):  # The first row may be a bad one.
        width = Counter(len(row.cells) for row in sample).most_common(1)[0][0]
    while not any(len(row.cells) >= width and row.cells[width - 1] for row in rows[start:]):
        width -= 1
    notes = []
    if start:
        title = shown(" ".join(filter(None, rows[0].cells)))
        notes.append(f"skipped {counted(start, 'title line')} ({title})")
    names = rows[start].cells[:width] if header else None
    return Body(table, names, sample, width, rows[start].line, notes, table.name, table.form)


def append(body: Body, table: InputTable) -> None:
    """Add a further table to a body. It needs the same columns, in any order if they have names."""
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
            f"its columns ({other.first_row}) are not those of {body.table.name} "
            f"({body.first_row}); give only files with the same columns"
        )


def _named_row(rows: list[TableRow], is_header: IsHeader) -> int | None:
    """The place of the first row with the names that are looked for, unless data lies above it."""
    for index, row in enumerate(rows[:_MOST_TITLE_ROWS]):
        below = rows[index + 1 : index + 2]
        if is_header(row.cells):
            if below and is_header(below[0].cells) and len(below[0].cells) != len(row.cells):
                continue  # A title that happens to use the words.
            data_above = below and any(_alike(above, below[0]) for above in rows[:index])
            return None if data_above else index
    return None


def _alike(one: TableRow, other: TableRow) -> bool:
    """Whether two rows have their empty cells, words and values in the same columns."""
    kinds = [[(bool(cell), is_value(cell)) for cell in row.cells] for row in (one, other)]
    return kinds[0] == kinds[1] and one.filled > 2 and any(map(is_value, one.cells))


def _first_full_row(rows: list[TableRow], header: bool | None) -> tuple[int, bool]:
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


def _is_title(row: TableRow, width: int) -> bool:
    if row.cells[0].startswith(("#", "%")) and len(row.cells) != width:
        return True
    return width > 1 and row.filled == 1 and not any(map(is_number, row.cells))


def _names_columns(row: TableRow, below: list[TableRow]) -> bool:
    """Whether a row is a header, to judge by how it differs from the rows below."""
    cells = row.cells[:_COLUMNS_LOOKED_AT]
    columns = [
        [each.cells[column] for each in below if column < len(each.cells) and each.cells[column]]
        for column in range(len(cells))
    ]
    used = [column for column, values in enumerate(columns) if values or cells[column]]
    corner = cells[used[0]] if used else ""
    words_over_values = sum(
        bool(cell) and not is_value(cell) and 2 * sum(map(is_value, values)) > len(values)
        for cell, values in zip(cells, columns, strict=True)
    )
    if not any(map(is_value, cells)):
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


def is_value(cell: str) -> bool:
    """Whether a cell is a number or a date, and so unlikely to be a column's name."""
    return is_number(cell) or is_date(cell)
