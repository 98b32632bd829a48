"""What every format offers: its first rows to look at, then all of them in blocks of text."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..common.errors import InputError
from ..common.wording import counted
from .arrow import pa

HEAD_ROWS = 200
PADDING = " \t\n\0\x1a\N{NO-BREAK SPACE}\N{IDEOGRAPHIC SPACE}\N{ZERO WIDTH NO-BREAK SPACE}"
"""The characters that are trimmed from both ends of every cell."""
SPREADSHEET_ERROR, LIST = "spreadsheet error ", "a list: "
"""The start of the text for a cell such as #N/A or [1, 2], so that it passes for no id."""
_BLOCK_ROWS = 20_000

Integers = NDArray[np.int64]
IsHeader = Callable[[list[str]], bool]
"""A test of whether a row has the column names that a reader looks for."""


class TableRow(NamedTuple):
    """A row, with the line that it starts on."""

    line: int
    cells: list[str]

    @property
    def filled(self) -> int:
        """The number of cells that are not empty."""
        return sum(map(bool, self.cells))


class Block(NamedTuple):
    """Some columns of a run of rows. The cells are trimmed, and an empty one is "", never null."""

    lines: Integers
    text: pa.Array
    """All the cells, column after column."""

    @classmethod
    def of_rows(cls, rows: Iterator[tuple[int, list[str]]]) -> Iterator["Block"]:
        """Blocks from each row's line and cells."""
        while True:
            lines, cells = [], []
            for line, row in islice(rows, _BLOCK_ROWS):
                lines.append(line)
                cells += row
            if not lines:
                return
            # JSON may hold half of an escaped pair, as in a title that was cut.
            text = pa.array([cell.encode("utf-8", "replace") for cell in cells], pa.string())
            by_column = np.arange(len(cells)).reshape(len(lines), -1).T.ravel()
            yield cls(np.array(lines), text.take(by_column))


class BadRows:
    """Refuses bad rows, or with --skip-bad-rows counts them, for all the parts of a table."""

    def __init__(self, are_skipped: bool = False) -> None:
        self.are_skipped, self.count, self.example = are_skipped, 0, ""

    def reject(self, error: InputError, count: int = 1, options: str = "") -> None:
        """Raise the error about some rows, with any other `options` that may settle it.

        If this returns, the caller must leave the rows out.
        """
        if not self.are_skipped:
            raise InputError(f"{error}; repair it, or set --skip-bad-rows{options}")
        self.example = str(error) if count > self.count else self.example
        self.count += count

    def __str__(self) -> str:
        return self.example and f"skipped {counted(self.count, 'bad row')} (such as {self.example})"


class InputTable(ABC):
    """One file, sheet or frame, as rows of text cells. Each format has a subclass."""

    name: str
    form: str
    """The format in a few words, for the line that says how the table was read."""
    head: list[TableRow]
    """The first rows that are not blank, with their cells trimmed."""
    bad_rows: BadRows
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

    @abstractmethod
    def blocks(self, first_line: int, width: int, columns: Sequence[int]) -> Iterator[Block]:
        """Some columns of the rows from `first_line` on, all of which must be `width` wide."""

    def error(self, message: str, line: int | None = None) -> InputError:
        """An error whose message starts with this table's name, and with the line if given."""
        place = f", {self.row_word} {line}" if line else ""
        return InputError(f"{self.name}{place}: {message}")

    def reject(self, message: str, lines: Sequence[int] | Integers, options: str = "") -> None:
        self.bad_rows.reject(self.error(message, lines[0]), len(lines), options)
