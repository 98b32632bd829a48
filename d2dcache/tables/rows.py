"""The columns that a reader has asked for, for all of a table's rows."""

from array import array
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..common.errors import InputError
from ..common.wording import shown
from ..planner.arrays import Flags
from .arrow import flags, pa, pc
from .options import ReadOptions
from .table import InputTable

JOINT = "\x1f"
"""What stands between the cells of columns that are read as one, such as a day and its time."""
_BATCH_BYTES = 2**22


@dataclass
class Cells:
    """A column, or several side by side, that holds a repeated cell only once in each block.

    Readers work on the `values`, which are far fewer than the rows, and which stay in place when
    rows are dropped. They start as text, and a reader of numbers or times replaces them.
    """

    values: Any
    codes: NDArray[np.int32]
    """Each cell's position among the values, as (rows,) or (rows, columns)."""

    @classmethod
    def beside(cls, one: "Cells", other: "Cells") -> "Cells":
        """Two columns of text as one of two cells a row, so that both are read alike."""
        values = pa.chunked_array([*one.values.chunks, *other.values.chunks])
        return cls(values, np.column_stack([one.codes, other.codes + len(one.values)]))

    def map(self, read: Callable[[pa.Array], ArrayLike]) -> NDArray[Any]:
        """What `read` makes of the values, a block at a time to keep its memory small."""
        result, start = np.empty(0), 0
        for found in (np.asarray(read(chunk)) for chunk in self.values.chunks if len(chunk)):
            if not start:
                result = np.empty((len(self.values), *found.shape[1:]), found.dtype)
            result[start : start + len(found)] = found
            start += len(found)
        return result

    def each(self, read: Callable[[str], Any]) -> NDArray[Any]:
        return self.map(lambda chunk: list(map(read, chunk.to_pylist())))

    def match(self, pattern: str) -> Flags:
        return flags(pc.match_substring_regex(self.values, pattern))

    def counts(self) -> NDArray[np.int32]:
        """How many cells have each value. It is 0 for those of rows that were dropped."""
        counts = np.zeros(len(self.values), dtype=np.int32)
        np.add.at(counts, self.codes.ravel(), np.int32(1))  # Unlike bincount, it copies nothing.
        return counts


class GrowingCells:
    """Gathers `Cells`, and looks for repeats among each few megabytes of them."""

    def __init__(self) -> None:
        self._values: list[pa.Array] = []
        self._waiting: list[pa.Array] = []
        self._codes, self._count = array("i"), 0

    def add(self, text: pa.Array, rows: int) -> None:
        """Take a block's cells, which come column after column."""
        if sum(each.nbytes for each in self._waiting) > _BATCH_BYTES:
            self._encode()
        self._waiting.append(text.take(np.arange(len(text)).reshape(-1, rows).T.ravel()))

    def _encode(self) -> None:
        values, self._waiting = pa.concat_arrays(self._waiting), []
        codes = np.arange(len(values), dtype=np.int32)
        if 2 * self._count <= len(self._codes):  # Once most cells have differed, it does not pay.
            encoded = values.dictionary_encode()
            values, codes = encoded.dictionary, encoded.indices.to_numpy()
        self._codes.frombytes((codes + self._count).tobytes())
        self._values.append(values)
        self._count += len(values)

    def finish(self, width: int) -> Cells:
        """The cells of `width` columns, or of a single one if that is 0."""
        self._encode()
        codes = np.reshape(self._codes, (-1, width) if width else -1)
        return Cells(pa.chunked_array(self._values), codes)


class Rows(dict[str, Cells]):
    """The cells of each role, from which rows can be dropped for all roles at once."""

    def __init__(
        self, places: Cells, lines: NDArray[np.int32], options: ReadOptions, notes: list[str]
    ):
        """`places` has each row's table, and `notes` takes what readers have to say."""
        self.table: InputTable = places.values[0]
        self._places, self._lines, self.options, self.notes = places, lines, options, notes
        self.remedies: dict[str, str] = defaultdict(str)
        """The advice that ends the refusal of a bad cell, by role, such as ", or --time-unit"."""
        self._total = len(lines) + self.table.bad_rows.count
        self.keep(np.ones(len(lines), dtype=np.bool_))

    def array(self, role: str) -> NDArray[Any]:
        """Each row's value, for a role that has been read as numbers."""
        pa.default_memory_pool().release_unused()  # Arrow would keep the memory of their text.
        return np.asarray(self[role].values[self[role].codes])

    def keep(self, kept: Flags, why_empty: str = "") -> None:
        """Drop the other rows. Refuses to skip most as bad: the rest is seldom what was meant."""
        if 2 * (bad := self.table.bad_rows).count > self._total or not (kept.any() or why_empty):
            rows = f"{bad.count:,} of {self._total:,} rows are bad, too many for --skip-bad-rows"
            raise InputError(f"{rows}. {bad.example}")
        if not kept.any():
            raise self.table.error(why_empty)
        if not kept.all():
            self._lines = self._lines[kept]
            for cells in (self._places, *self.values()):
                cells.codes = cells.codes[kept]

    def error(self, row: int | np.intp, message: str) -> InputError:
        """An error that names a row's file and line."""
        table: InputTable = self._places.values[self._places.codes[row]]
        return table.error(message, int(self._lines[row]))

    def reject(self, bad: Flags, message: str, options: str = "") -> None:
        """Refuse some rows, or skip them. The message is about the first."""
        if bad.any():
            self.table.bad_rows.reject(self.error(bad.argmax(), message), int(bad.sum()), options)
            self.keep(~bad)

    def _faulty(self, role: str, bad: Flags, name: str, complaint: str) -> tuple[Flags, str]:
        """The rows that have one of the `bad` values, and a message that shows the first."""
        cells = self[role]
        is_bad = bad[cells.codes]
        text = cells.values[cells.codes.flat[is_bad.argmax()]].as_py().replace(JOINT, " ")
        rows = is_bad if is_bad.ndim == 1 else np.asarray(is_bad.any(axis=1))
        return rows, f"{name} {shown(text)} {complaint}"

    def require(self, role: str, good: Flags, name: str, complaint: str) -> None:
        """Reject the rows whose value in a role is not `good`."""
        if not good.all():
            self.reject(*self._faulty(role, ~good, name, complaint), self.remedies[role])

    def require_clear(self, role: str, unclear: Flags, name: str, complaint: str) -> None:
        """Refuse any row with a value that can be read in two ways, which skipping cannot mend."""
        rows, message = self._faulty(role, unclear, name, complaint)
        if rows.any():
            raise self.error(rows.argmax(), message)
