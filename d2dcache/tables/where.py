"""Keeping only the rows that --where asks for, as COLUMN=VALUE or COLUMN!=VALUE."""

import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ..common.errors import InputError, warn
from ..common.wording import counted, first_few, listed, shown
from .arrow import pc
from .body import Body
from .options import Condition
from .table import Block

MOST_VALUES = 100
"""The number of distinct values beyond which a `ValueCounts` stops counting."""


class ValueCounts:
    """Counts how often each value stands in a column of few values."""

    def __init__(self) -> None:
        self.counts: Counter[str] = Counter()

    @property
    def is_complete(self) -> bool:
        """Whether the column had so few values that all of them were counted."""
        return len(self.counts) <= MOST_VALUES

    def check(self, cells: Block) -> None:
        pass

    def add(self, cells: Block) -> None:
        if self.is_complete:
            found = pc.value_counts(cells.text)[: MOST_VALUES + 1].to_pylist()
            self.counts.update({each["values"]: each["counts"] for each in found})

    def __str__(self) -> str:
        """The values, the most frequent first."""
        values = sorted(self.counts, key=lambda value: (-self.counts[value], value))
        if not self.is_complete:
            return f"{listed(values[:5])} and many more"
        return first_few(values, 8, lambda value: f"{shown(value)} ({self.counts[value]:,})")


@dataclass
class _ColumnTest:
    """All the conditions on one column."""

    wanted: set[str] = field(default_factory=set)
    unwanted: set[str] = field(default_factory=set)
    seen: ValueCounts = field(default_factory=ValueCounts)
    met: set[str] = field(default_factory=set)
    """The values of the conditions that some row has had."""

    def passes(self, cell: str) -> bool:
        value = _comparable(cell)
        if value in self.wanted or value in self.unwanted:
            self.met.add(value)
        return value not in self.unwanted and (value in self.wanted or not self.wanted)


class RowFilter:
    """Drops the rows that fail the conditions, before anything else is read from them.

    A row must pass in every column that has a condition. Several values for one column are
    alternatives.
    """

    def __init__(self, body: Body, conditions: Sequence[str]) -> None:
        self._body = body
        self._tests: dict[int, _ColumnTest] = {}
        self._kept = self._dropped = 0
        for name, value, is_wanted in map(Condition.parse, conditions):
            test = self._tests.setdefault(body.chosen(name, "--where"), _ColumnTest())
            (test.wanted if is_wanted else test.unwanted).add(_comparable(value))
        self.columns = list(self._tests)
        if conditions:
            body.prepare(self.columns, self._passing)

    def sampled(self) -> Body:
        """A copy of the body whose sample has only the passing rows, if any pass.

        It is for guessing which column is which. Read the rows from the original.
        """
        rows = [
            row
            for row in self._body.sample
            if all(
                n < len(row.cells) and each.passes(row.cells[n]) for n, each in self._tests.items()
            )
        ]
        return replace(self._body, sample=rows or self._body.sample)

    def require_rows(self) -> None:
        """Refuse conditions that no row has passed, and show the values that there are."""
        if self._dropped and not self._kept:
            values = "; ".join(map(self._values, self.columns))
            raise InputError(f"{self._body.name}: no row passes --where: {values}")

    def report(self) -> None:
        """Note how many rows were kept, and warn of a value that no row has, as of a typo."""
        if self._tests:
            rows = counted(self._kept + self._dropped, "row")
            self._body.notes.append(f"--where kept {self._kept:,} of {rows}")
        for column, test in self._tests.items():
            if absent := sorted((test.wanted | test.unwanted) - test.met):
                unmet = f"--where names {listed(absent)}, which no row has"
                warn(f"{self._body.name}: {unmet}: {self._values(column)}")

    def _values(self, column: int) -> str:
        return f"{self._body.label(column)} holds {self._tests[column].seen}"

    def _passing(self, block: Block, numbers: Sequence[int]) -> Block:
        keep = np.ones(len(block.lines), dtype=np.bool_)
        for column, test in self._tests.items():
            cells = block.columns(numbers.index(column))
            test.seen.add(cells)
            keep &= cells.each_distinct(test.passes, np.bool_)
        self._kept += int(keep.sum())
        self._dropped += int((~keep).sum())
        return block.rows(keep)


def _comparable(value: str) -> str:
    """A value in one Unicode form, with true and false in lower case, as formats differ in that."""
    is_boolean = value.lower() in ("true", "false")
    return value.lower() if is_boolean else unicodedata.normalize("NFC", value)
