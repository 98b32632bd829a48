"""What every format offers: its first rows to look at, then all of them in blocks of text."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from ...planner import InputError
from ...planner.arrays import Flags
from ...planner.wording import first_few

MAX_ROWS = 50_000_000
MAX_COLUMNS = 200_000
MAX_BYTES = 4 * 2**30
MAX_LINE_BYTES = 16 * 2**20
MAX_WORKBOOK_BYTES = 2**30

HEAD_ROWS = 200
BLOCK_CELLS = 500_000
PADDING = " \t\n\0\N{NO-BREAK SPACE}\N{IDEOGRAPHIC SPACE}\N{ZERO WIDTH NO-BREAK SPACE}"

SPREADSHEET_ERROR = "spreadsheet error "

Integers = NDArray[np.int64]


class Row(NamedTuple):
    line: int
    cells: list[str]

    @property
    def filled(self) -> int:
        return sum(map(bool, self.cells))


class Table(ABC):
    path: Path
    form: str
    """The format in a few words."""
    head: list[Row]
    """The first rows that are not blank, with their cells trimmed."""
    row_word = "row"
    delimiter: str | None = None
    has_column_names = False
    """Whether the format itself says that the first row of `head` is a header."""

    @abstractmethod
    def blocks(self, first_line: int, width: int, columns: Sequence[int]) -> Iterator["Block"]:
        """Some columns of the rows from `first_line` on, all of which must be `width` wide."""

    def error(self, message: str, line: int | None = None) -> InputError:
        place = "" if line is None else f", {self.row_word} {line}"
        return InputError(f"{self.path}{place}: {message}")


@dataclass(frozen=True)
class Block:
    """Trimmed cells, row by row. An empty cell is "", never null."""

    table: Table
    lines: Integers
    """The line of each row."""
    text: pa.Array
    width: int = 1

    def columns(self, start: int, stop: int) -> "Block":
        positions = np.arange(len(self.lines))[:, None] * self.width + np.arange(start, stop)
        return replace(self, text=self.text.take(positions.ravel()), width=stop - start)

    def column(self, index: int) -> "Block":
        return self.columns(index, index + 1)

    def rows(self, keep: Flags) -> "Block":
        text = self.text.filter(np.repeat(keep, self.width))
        return replace(self, lines=self.lines[keep], text=text)

    def equals(self, value: str) -> Flags:
        return flags(pc.equal(self.text, value))

    def cell(self, index: int) -> tuple[int, str]:
        """The line and the text of a cell."""
        return int(self.lines[index // self.width]), self.text[index].as_py()

    def error(self, bad: Flags, name: str, complaint: str) -> InputError:
        """About the first of the `bad` cells."""
        line, text = self.cell(int(bad.argmax()))
        return self.table.error(f"{name} {shown(text)} {complaint}", line)


def flags(values: pa.Array) -> Flags:
    return np.asarray(values.to_numpy(zero_copy_only=False), dtype=np.bool_)


def try_cast(text: pa.Array, kind: pa.DataType) -> pa.Array | None:
    """None unless every cell converts. Each failure is slow, so a few cells are tried first."""
    try:
        text[:100].cast(kind)
        return text.cast(kind)
    except pa.ArrowInvalid:
        return None


def shown(text: str) -> str:
    """A user's text, short enough for a message."""
    return repr(text if len(text) <= 60 else text[:57] + "...")


def listed(names: Sequence[str], most: int = 8) -> str:
    return first_few(names, most, shown)


def require_within(source: Path | str, amount: int, limit: int, unit: str) -> None:
    if amount > limit:
        raise InputError(
            f"{source} is past the limit of {limit:,} {unit}; use a part of it, such as a "
            "shorter period or fewer users"
        )
