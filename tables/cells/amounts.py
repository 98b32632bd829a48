"""Columns of numbers that may carry units, or be durations."""

from collections import Counter
from copy import copy
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from ...planner.arrays import Floats
from ..table import Block, flags, try_cast
from ..units import BYTES, NO_UNIT, SECONDS, split_amount, unit_in_title, unit_named
from .numbers import NumberColumn

_MISSING = pa.array(["", "-", "na", "n/a", "nan", "null", "none", "unknown", "\\n"])


class AmountColumn:
    """Amounts in the unit that the column's `title` names, or else in bytes or seconds.

    If `optional`, an empty cell is NaN.
    """

    def __init__(
        self,
        name: str,
        decimal: str | None,
        *,
        title: str = "",
        optional: bool = False,
        hint: str = "",
    ) -> None:
        self._name, self._optional, self._hint = name, optional, hint
        self._numbers = NumberColumn(name, decimal, hint=hint)
        self._own = unit_in_title(title)
        self._base: str | None = self._own.base or None
        """What the cells so far measure: "" for bare numbers, and None before the first."""
        self._scales: list[tuple[int, Floats | None]] = []
        self.unit = self.note = ""
        self.has_durations = False

    def check(self, cells: Block) -> None:
        trial = copy(self)
        trial._numbers, trial._scales = copy(self._numbers), []
        trial.add(cells)

    def add(self, cells: Block) -> None:
        scales = None
        if self._optional:
            missing = flags(pc.is_in(pc.utf8_lower(cells.text), _MISSING))
            cells = replace(cells, text=pc.if_else(missing, "0", cells.text))
            scales = np.where(missing, np.nan, 1.0)
        if self._takes_bare_numbers() and _are_bare(cells.text):
            self._base = self._base or ""
        else:
            cells, worth = self._without_units(cells)
            scales = worth if scales is None else worth * scales
        self._numbers.add(cells)
        self._scales.append((len(cells.text), scales))

    def finish(self) -> Floats:
        values, start = self._numbers.finish(), 0
        for count, scales in self._scales:
            if scales is not None:
                values[start : start + count] *= scales
            start += count
        self.unit = (self._own if self._own.base else unit_named(self._base or "")).name
        self.note = self._numbers.note
        return values

    def _takes_bare_numbers(self) -> bool:
        """Beside 2 GB, 512 is bytes. Beside 2 h, nothing but a title says what 1.5 is."""
        return self._base != SECONDS or bool(self._own.base)

    def _without_units(self, cells: Block) -> tuple[Block, Floats]:
        """The bare numbers, and what one of each is worth. Each spelling is read once."""
        distinct = cells.text.dictionary_encode()
        codes = distinct.indices.to_numpy()
        amounts = [split_amount(text, self._own) for text in distinct.dictionary.to_pylist()]
        self._require_one_measure(cells, np.array([unit.base for _, unit in amounts])[codes])
        scales = [1 if unit is NO_UNIT else unit.scale / self._own.scale for _, unit in amounts]
        numbers = pa.array([number for number, _ in amounts], pa.string()).take(codes)
        return replace(cells, text=numbers), np.array(scales, dtype=np.float64)[codes]

    def _require_one_measure(self, cells: Block, bases: NDArray[np.str_]) -> None:
        """Most of the first cells decide between data and time. 0 fits both."""
        counts = Counter(bases[~cells.equals("0")].tolist())
        if self._base is None and counts:
            self._base = counts.most_common(1)[0][0]
        if self._base == "" and BYTES in counts:
            self._base = BYTES
        self.has_durations |= SECONDS in counts
        fits = (
            (bases == self._base) | cells.equals("0") | (bases == "") & self._takes_bare_numbers()
        )
        if not fits.all():
            complaint = f"is not written like the rest of its column{self._hint}"
            raise cells.error(~fits, f"the {self._name}", complaint)


def _are_bare(text: pa.Array) -> bool:
    if try_cast(text, pa.float64()) is not None:
        return True
    return not pc.any(pc.match_substring_regex(text, "[:a-zA-Z]")).as_py()
