"""A table's rows of data, in one file or several, under the names of their columns."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from ..common.errors import InputError
from ..common.wording import counted, listed, shown
from ..planner.arrays import Flags
from .names import columns_named, key
from .table import MAX_ROWS, Block, Row, Table, require_within


class Column(Protocol):
    """Gathers a column's cells, block by block."""

    def check(self, cells: Block) -> None:
        """Raises where `add` would, and keeps nothing."""

    def add(self, cells: Block) -> None: ...


@dataclass
class Body:
    """A table's rows of data."""

    table: Table
    names: list[str] | None
    sample: list[Row]
    """The first rows, never none."""
    width: int
    first_line: int
    """Of the header, or else of the data."""
    notes: list[str]
    """What was skipped."""
    name: str
    form: str
    others: list[tuple["Body", list[int]]] = field(default_factory=list)
    """The tables that go on from this one, each with the places of this one's columns in it."""

    @property
    def tables(self) -> list[Table]:
        return [self.table, *(other.table for other, _ in self.others)]

    def values(self, column: int) -> list[str]:
        """The sample's filled cells in a column."""
        cells = (row.cells[column] for row in self.sample if column < len(row.cells))
        return [cell for cell in cells if cell]

    @property
    def margin(self) -> int:
        """The empty columns that a sheet may have on the left."""
        if self.table.delimiter is not None:
            return 0
        return next(
            n for n in range(self.width) if self.values(n) or (self.names and self.names[n])
        )

    def label(self, column: int) -> str:
        return shown(self.names[column]) if self.names else f"column {column + 1}"

    def named(self, role: str, remedy: str) -> int | None:
        """The column with a usual name for the role."""
        found = columns_named(role, self.names or [])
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

    def blocks(
        self, columns: Sequence[int], check: Callable[[Block], None] = lambda _: None
    ) -> Iterator[Block]:
        """All rows. With --skip-bad-rows, not those in which `check` finds a fault."""
        repeats = rows = 0
        for part, places in [(self, list(range(self.width))), *self.others]:
            wanted = [places[column] for column in columns]
            for block in part.table.blocks(part.sample[0].line, part.width, wanted):
                if (is_repeat := part._repeats_header(block, wanted)) is not None:
                    repeats += int(is_repeat.sum())
                    block = block.rows(~is_repeat)
                if len((block := block.passing(check)).lines):
                    rows += len(block.lines)
                    require_within(self.name, rows, MAX_ROWS, "rows")
                    yield block
        skipped = str(self.table.bad_rows or "")
        if not rows:
            cause = skipped or "every row is blank or repeats the header"
            raise InputError(f"{self.name}: there are no users: {cause}")
        self.notes += dict.fromkeys(table.note for table in self.tables)
        self.notes.append(skipped)
        if repeats:
            self.notes.append(f"skipped {counted(repeats, 'repeat')} of the header")

    def feed(self, readers: Sequence[tuple[int, Column]]) -> None:
        """Give each reader all the cells of its column."""

        def check(block: Block) -> None:
            for index, (_, reader) in enumerate(readers):
                reader.check(block.column(index))

        for block in self.blocks([column for column, _ in readers], check):
            for index, (_, reader) in enumerate(readers):
                reader.add(block.column(index))

    def describe(self, facts: str, notes: Sequence[str] = ()) -> str:
        """The line that says how the table was read, once it has been."""
        header = ", header" if self.names else ", no header"
        form = self.form + ("" if self.table.has_column_names else header)
        return (
            f"Read {self.name} ({form}): {'; '.join(filter(None, [facts, *notes, *self.notes]))}."
        )

    def _repeats_header(self, block: Block, columns: list[int]) -> Flags | None:
        """Files that were joined end to end do."""
        if not (self.names and (name := self.names[columns[0]]) and block.equals(name).any()):
            return None
        cells = block.text.to_numpy(zero_copy_only=False).reshape(-1, block.width)
        return np.asarray((cells == np.array(self.names, dtype=object)[columns]).all(axis=1))
