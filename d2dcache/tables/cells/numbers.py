"""Columns of numbers, with a decimal point or comma, and of amounts that may carry units."""

import re
from collections import Counter
from copy import copy
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ...common.errors import InputError
from ...planner.arrays import Flags, Floats
from ..arrow import flags, pa, pc, try_cast
from ..table import Block
from ..units import BYTES, NO_UNIT, SECONDS, split_amount, unit_in_title, unit_named

LARGEST = 1e100
"""The largest number that is read. It is far enough below overflow that sums and squares stay
finite."""

_GROUPING = "' \N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{RIGHT SINGLE QUOTATION MARK}"
_MARKS = {"point": (".", "," + _GROUPING), "comma": (",", "." + _GROUPING)}
"""For each value of --decimal, the decimal mark and the characters that may separate thousands."""
_PATTERNS = {
    name: (
        rf"^[-+]?(?:(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{grouping}][0-9]{{3}})+)(?:[{mark}][0-9]*)?"
        rf"|[{mark}][0-9]+)(?:[eE][-+]?[0-9]+)?$"
    )
    for name, (mark, grouping) in _MARKS.items()
}
_NUMBER = re.compile("|".join(_PATTERNS.values()) + "|^(?i:[-+]?(?:nan|inf|infinity))$")

_MISSING = pa.array(["", "-", "na", "n/a", "nan", "null", "none", "unknown", "\\n"])


def is_number(text: str) -> bool:
    return _NUMBER.match(text) is not None


class NumberColumn:
    """Gathers a column of numbers with a decimal point or comma.

    It reads with both marks until a cell rules one out, so that the whole column decides. `hint`
    ends the message about a cell that is no number.
    """

    largest = LARGEST

    def __init__(self, name: str, decimal: str | None, *, signed: bool = False, hint: str = ""):
        self._name, self._decimal, self._signed, self._hint = name, decimal, signed, hint
        self._readings: dict[str, list[Floats]] = {mark: [] for mark in _MARKS}
        self._doubt: InputError | None = None
        self.note = ""

    def check(self, cells: Block) -> None:
        copy(self).add(cells)

    def add(self, cells: Block) -> None:
        has_marks = any(pc.any(pc.match_substring(cells.text, mark)).as_py() for mark in ".,")
        if has_marks:
            values = {mark: _parse(cells.text, mark) for mark in self._readings}
        else:
            values = dict.fromkeys(self._readings, _parse(cells.text, "point"))
        readable = {mark: each for mark, each in values.items() if not np.isnan(each).any()}
        if not readable:
            raise self._unreadable(cells, list(values.values()))
        self._readings = {mark: [*self._readings[mark], readable[mark]] for mark in readable}
        some = next(iter(readable.values()))
        if not self._signed and (some < 0).any():
            raise cells.error(some < 0, f"the {self._name}", "is negative; it must be 0 or more")
        if (is_vast := np.abs(some) > self.largest).any():
            complaint = f"is not a finite number of at most {self.largest:g}"
            raise cells.error(is_vast, f"the {self._name}", complaint)
        if len(readable) == 2 and has_marks:
            self._note_ambiguity(cells, readable["point"] != readable["comma"])

    def finish(self) -> Floats:
        marks = list(self._readings)
        if len(marks) == 2 and self._doubt and not self._decimal:
            raise self._doubt
        mark = self._decimal if self._decimal in marks else marks[0]
        if mark == "comma":
            self.note = "decimal commas"
        elif len(marks) == 1 or self._decimal:
            self.note = ""
        values = np.concatenate(self._readings[mark])
        self._readings.clear()
        pa.default_memory_pool().release_unused()
        return values

    def _note_ambiguity(self, cells: Block, differs: Flags) -> None:
        """Remember the first cell that the two marks read differently, in case none settles it.

        1,234 is always ambiguous. 1.234 is so only in a table with semicolons.
        """
        if differs.any() and cells.table.delimiter not in (",", None):
            self.note = "decimal points (assumed; else set --decimal)"
        if cells.table.delimiter != ";":
            differs = differs & flags(pc.match_substring(cells.text, ","))
        if differs.any() and not self._doubt:
            complaint = "may have decimals or thousands; set --decimal point or --decimal comma"
            self._doubt = cells.error(differs, f"the {self._name}", complaint)

    def _unreadable(self, cells: Block, readings: list[Floats]) -> InputError:
        bad = np.isnan(_parse(cells.text, "point")) & np.isnan(_parse(cells.text, "comma"))
        if bad.any():
            return cells.error(bad, f"the {self._name}", f"is not a finite number{self._hint}")
        likelier = min(map(np.isnan, readings), key=np.count_nonzero)
        complaint = "has another decimal mark than the rest of its column"
        return cells.error(likelier, f"the {self._name}", complaint)


def _parse(text: pa.Array, mark: str) -> Floats:
    """The cells as numbers with this decimal mark, and NaN for each that is none."""
    if mark == "point" and (plain := try_cast(text, pa.float64())) is not None:
        return np.asarray(plain)
    text = pc.if_else(pc.match_substring_regex(text, _PATTERNS[mark]), text, "nan")
    text = pc.replace_substring_regex(text, f"[{_MARKS[mark][1]}]", "")
    return np.asarray(pc.replace_substring(text, ",", ".").cast(pa.float64()))


class AmountColumn:
    """Gathers a column of amounts, such as 8GB or 4:31.

    They come out in the unit that the column's `title` names, or else in bytes or seconds. If
    `optional`, an empty cell is NaN.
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
        """Whether a cell may lack a unit.

        Among sizes, a bare 512 is bytes. Among durations, it needs a unit in the title.
        """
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
        """Refuse a column that mixes amounts of data and of time.

        Most of the first cells decide which it holds, and 0 fits both.
        """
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
    """Whether no cell has a unit or is written as a clock."""
    if try_cast(text, pa.float64()) is not None:
        return True
    return not pc.any(pc.match_substring_regex(text, "[:a-zA-Z]")).as_py()
