"""What every format offers: its first rows to look at, then all of them in blocks of text."""

import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

from ..common.errors import InputError
from ..common.wording import counted, shown
from ..planner.arrays import Flags
from .arrow import flags, pa, pc

HEAD_ROWS = 200
BLOCK_CELLS = 500_000
"""Roughly how many cells a block of a workbook or frame holds."""
PADDING = " \t\n\0\N{NO-BREAK SPACE}\N{IDEOGRAPHIC SPACE}\N{ZERO WIDTH NO-BREAK SPACE}"
"""The characters that are trimmed from both ends of every cell."""

_ADVICE = r" \(--time-format .*$|; (?:repair|fill it|set --|if this) .*$"
"""The advice at the end of a row's error, which a note on skipped rows leaves out."""

SPREADSHEET_ERROR = "spreadsheet error "
"""The start of the text that stands for a cell such as #N/A, so that it passes for no id."""

_Scalar = TypeVar("_Scalar", bound=np.generic)

Integers = NDArray[np.int64]
IsHeader = Callable[[list[str]], bool]
"""A test of whether a row has the column names that a reader looks for."""


class TableRow(NamedTuple):
    """One of a table's first rows, with the line that it starts on."""

    line: int
    cells: list[str]

    @property
    def filled(self) -> int:
        """The number of cells that are not empty."""
        return sum(map(bool, self.cells))


class RowError(InputError):
    """A fault of some rows, without which the table could be read."""

    lines: Sequence[int] | Integers = ()


class BadRows:
    """What --skip-bad-rows has skipped, in all the parts of a table."""

    def __init__(self) -> None:
        self.count = 0
        self._first: tuple[InputTable, RowError] | None = None

    def add(self, table: "InputTable", error: RowError) -> None:
        self.count += len(error.lines)
        first = self._first
        if first is None or (first[0] is table and error.lines[0] < first[1].lines[0]):
            self._first = table, error

    def __str__(self) -> str:
        if self._first is None:
            return ""
        fault = re.sub(_ADVICE, "", str(self._first[1]))
        which = "the first is " if self.count > 1 else ""
        return f"skipped {counted(self.count, 'bad row')} ({which}{fault})"


class InputTable(ABC):
    """One file, sheet or frame, as rows of text cells. Each format has a subclass."""

    name: str
    form: str
    """The format in a few words, for the line that says how the table was read."""
    head: list[TableRow]
    """The first rows that are not blank, with their cells trimmed."""
    row_word = "row"
    """What messages call a place in this table: a row, a line or a record."""
    delimiter: str | None = None
    has_column_names = False
    """Whether the format itself says that the first row of `head` is a header."""
    index_columns: Sequence[int] = ()
    """The columns that the format itself marks as the rows' labels, the innermost last."""
    size = rows = 0
    """The table's unpacked bytes and its rows, as far as they are known before parsing."""
    note = ""
    """A remark for the user on something that only reading all rows has shown."""
    bad_rows: BadRows | None = None
    """The count of skipped rows, or None if a bad row stops the reading."""

    @abstractmethod
    def blocks(self, first_line: int, width: int, columns: Sequence[int]) -> Iterator["Block"]:
        """Some columns of the rows from `first_line` on, all of which must be `width` wide."""

    @property
    def index_column(self) -> int | None:
        return self.index_columns[-1] if self.index_columns else None

    def error(self, message: str, line: int | None = None) -> InputError:
        """An error whose message starts with this table's name, and with the line if given."""
        place = f", {self.row_word} {line}" if line else ""
        return InputError(f"{self.name}{place}: {message}")

    def row_error(self, message: str, lines: Sequence[int] | Integers) -> RowError:
        """An error for some bad rows, whose `message` is about the first of them."""
        error = RowError(str(self.error(message, lines[0])))
        error.lines = lines
        return error

    def reject(self, message: str, lines: Sequence[int] | Integers) -> None:
        """Raise an error for bad rows, or count them if they are skipped.

        If this returns, the caller must leave those rows out.
        """
        error = self.row_error(message, lines)
        if self.bad_rows is None:
            raise error
        self.bad_rows.add(self, error)


@dataclass(frozen=True)
class Block:
    """Some columns of a run of rows, as one flat array of trimmed cells, row by row.

    An empty cell is "", never null.
    """

    table: InputTable
    lines: Integers
    """The line of each row."""
    text: pa.Array
    width: int = 1

    @classmethod
    def of_columns(cls, table: InputTable, lines: Integers, columns: list[pa.Array]) -> "Block":
        by_row = np.arange(len(lines) * len(columns)).reshape(len(columns), -1).T.ravel()
        return cls(table, lines, pa.concat_arrays(columns).take(by_row), len(columns))

    def columns(self, *indices: int) -> "Block":
        """The same rows, with only the columns at these places in the block."""
        positions = np.arange(len(self.lines))[:, None] * self.width + np.array(indices)
        return replace(self, text=self.text.take(positions.ravel()), width=len(indices))

    def with_column(self, index: int, cells: pa.Array) -> "Block":
        """The same rows, with the cells of one column replaced."""
        is_its = np.tile(np.arange(self.width) == index, len(self.lines))
        return replace(self, text=pc.replace_with_mask(self.text, is_its, cells))

    def blanks_as_zero(self) -> "Block":
        return replace(self, text=pc.utf8_lpad(self.text, 1, "0"))

    def rows(self, keep: Flags) -> "Block":
        text = self.text.filter(np.repeat(keep, self.width))
        return replace(self, lines=self.lines[keep], text=text)

    def equals(self, value: str) -> Flags:
        return flags(pc.equal(self.text, value))

    def each_distinct(self, read: Callable[[str], object], kind: type[_Scalar]) -> NDArray[_Scalar]:
        """What `read` makes of every cell. It is called once for each distinct text."""
        distinct = self.text.dictionary_encode()
        values = np.array(list(map(read, distinct.dictionary.to_pylist())), dtype=kind)
        return np.asarray(values[distinct.indices.to_numpy()])

    def cell(self, index: int) -> tuple[int, str]:
        """The line and the text of a cell."""
        return int(self.lines[index // self.width]), self.text[index].as_py()

    def error(self, bad: Flags, name: str, complaint: str) -> RowError:
        """An error for all the rows with a `bad` cell, whose message shows the first such cell."""
        _, text = self.cell(int(bad.argmax()))
        lines = self.lines[bad.reshape(-1, self.width).any(axis=1)]
        return self.table.row_error(f"{name} {shown(text)} {complaint}", lines)

    def passing(self, check: Callable[["Block"], object]) -> "Block":
        """Drop and count the rows for which `check` raises a `RowError`, if bad rows are skipped.

        Otherwise nothing is checked here, and the reader raises when it meets the row.
        """
        block = self
        while self.table.bad_rows is not None and len(block.lines):
            try:
                check(block)
                break
            except RowError as error:
                self.table.bad_rows.add(self.table, error)
                block = block.rows(~np.isin(block.lines, error.lines))
        return block


class Column(Protocol):
    """A reader that gathers a column's cells, block by block."""

    def check(self, cells: Block) -> None:
        """Raise the error that `add` would raise for these cells, but keep nothing of them."""

    def add(self, cells: Block) -> None: ...


class ComputedColumn:
    """A `Column` that gathers what a function makes of each block, and finds no faults."""

    def __init__(self, compute: Callable[[Block], NDArray[Any]]) -> None:
        self._compute = compute
        self._parts: list[NDArray[Any]] = []

    def check(self, cells: Block) -> None:
        pass

    def add(self, cells: Block) -> None:
        self._parts.append(self._compute(cells))

    def finish(self) -> NDArray[Any]:
        return np.concatenate(self._parts)
