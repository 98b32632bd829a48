"""What to advise as --contact-columns, when the columns of a trace could not be guessed.

A *reading* says which column has each role of a form (see roles.py). A column whose name gives its
role away keeps that role, and the other roles are given to the free columns in every possible way.
The readings with the most named columns rank first, and among those the ones that look least odd on
a sample of the rows. The best few are then tried on the whole table, as if the user had named them,
and the first that raises no doubt is advised. If none passes, none is advised.
"""

from collections import Counter
from collections.abc import Iterator
from functools import cache
from itertools import islice, permutations

import numpy as np

from ...common.errors import InputError
from ...tables.cells.degrees import look_like_degrees
from ...tables.options import ReadOptions
from ...tables.table import BadRows
from .columns import TraceColumns
from .roles import FORMS, IDS, POSITIONS, ROLES, SCANS, Roles, assigned, has_positions
from .rows import TraceRows
from .sample import TraceSample

_NEIGHBOURS = (("i", "j"), ("start", "end"), ("x", "y"), ("latitude", "longitude"))
"""Roles whose columns usually stand side by side, in this order."""
_MOST_COLUMNS_TRIED = 7
"""How many of the free columns, from the left, may be given a role."""
_MOST_TRIALS = 6
_MOST_ODDITY = 5
"""A reading that is odder than this is not advised, even if it raises no doubt."""
_FEWEST_ROWS = 20
"""The number of rows that a sample must exceed for its patterns to count as more than chance."""
_MOST_BAD_ROWS = 0.02
"""The share of its rows that a trial may skip. A few damaged rows do not make a reading wrong."""


class ColumnAdvice:
    """The readings of a table that are likely, and the likeliest that stands up to a trial."""

    def __init__(self, sample: TraceSample, options: ReadOptions, expects_positions: bool) -> None:
        self._sample, self._options, self._expects_positions = sample, options, expects_positions

    def tried(self, range_m: float | None) -> Roles:
        """The likeliest reading that passes on the whole table. It is empty if none does."""
        candidates = islice(self._ranked(), _MOST_TRIALS)
        return next((each for each in candidates if self._passes(each, range_m)), {})

    def worded(self, roles: Roles, range_m: float | None) -> str:
        """The end of a refusal, which tells the user how to ask for this reading."""
        if not roles:
            return f"name the columns in order with --contact-columns, from {', '.join(ROLES)}"
        advice = f"name the columns, most likely with --contact-columns {self._spelled(roles)}"
        if has_positions(roles):
            return advice + " and --range, for positions" * (range_m is None)
        return advice + " and without --range" * (range_m is not None)

    def _spelled(self, roles: Roles) -> str:
        return TraceColumns(self._sample, [], self._expects_positions).spelled(roles)

    def _ranked(self) -> Iterator[Roles]:
        """Yield the readings that a sample does not speak against, the likeliest first."""
        self._skip_bad_rows()
        sample = TraceSample.of_whole_table(self._sample.body, self._options.time_format)
        oddity = _Oddity(sample, self._expects_positions)
        hints = {"i": "person", "longitude": "x", "latitude": "y"}
        names = sample.named | {r: sample.named[r] or sample.named[h] for r, h in hints.items()}
        readings: list[tuple[int, int, Roles]] = []
        for form in dict.fromkeys(POSITIONS * self._expects_positions + FORMS):
            named = assigned(form, names)
            if form == SCANS and len(named) < len(form):
                continue
            unnamed = [role for role in form if role not in named]
            free = [n for n in sample.columns if n not in named.values()][:_MOST_COLUMNS_TRIED]
            for columns in permutations(free, len(unnamed)):
                roles = named | dict(zip(unnamed, columns, strict=True))
                if (odd := oddity.of(roles)) <= _MOST_ODDITY:
                    readings.append((-len(named), odd, roles))
        readings.sort(key=lambda each: each[:2])
        # `t` and `start` are one role under two names, so the same reading may come twice.
        seen: set[frozenset[tuple[str, int]]] = set()
        for _, _, roles in readings:
            key = frozenset(("t" if role == "start" else role, n) for role, n in roles.items())
            if key not in seen and not sample.doubt(roles):
                seen.add(key)
                yield roles

    def _passes(self, roles: Roles, range_m: float | None) -> bool:
        """Read the whole table as the advice would, and say whether no check speaks against it."""
        body, bad_rows = self._sample.body, self._skip_bad_rows()
        try:
            columns = TraceColumns(self._sample, self._spelled(roles).split(","), False)
            rows = TraceRows(body, columns, self._options)
            if has_positions(roles):
                rows.checked_places(range_m)
            elif ((found := rows.meetings()).one == found.other).all():
                return False  # Nobody would meet anyone else.
        except InputError:
            return False
        return not columns.doubts and bad_rows.count <= _MOST_BAD_ROWS * len(rows)

    def _skip_bad_rows(self) -> BadRows:
        """Make the table skip bad rows from now on, and return a fresh counter of them.

        This is never undone, so the table must not be read for a result afterwards.
        """
        bad_rows = BadRows()
        for table in self._sample.body.tables:
            table.bad_rows = bad_rows
        return bad_rows


class _Oddity:
    """Counts what is unusual about a reading of a sample. Strong signs count several times.

    Thousands of readings share few columns, so what is found out about columns is remembered.
    """

    def __init__(self, sample: TraceSample, expects_positions: bool) -> None:
        self._sample, self._expects_positions = sample, expects_positions
        self._counts = [Counter(cells) for cells in sample.cells]
        self._rows = len(sample.cells[0])
        self._spread = np.subtract(*np.percentile(sample.numbers, [90, 10], axis=1))
        self._step = np.gcd.reduce(np.diff(sample.numbers.astype(np.int64)), axis=1)
        self._look_like_degrees = cache(lambda x, y: look_like_degrees(*sample.numbers[[x, y]]))
        self._in_order = cache(sample.in_order)
        self._row_numbers = set(filter(sample.numbers_the_rows, sample.columns))
        pairs = list(permutations(sample.columns[: 2 * _MOST_COLUMNS_TRIED], 2))
        self._spans = [pair for pair in pairs if self._is_span(*pair)]
        self._people = [pair for pair in pairs if self._are_people(*pair)]

    def of(self, roles: Roles) -> int:
        return self._of_order(roles) + self._of_ids(roles) + self._of_numbers(roles)

    def _of_order(self, roles: Roles) -> int:
        """What is odd about the order in which the columns stand."""
        columns = self._sample.columns
        at = {role: columns.index(n) for role, n in roles.items() if n in columns}
        odd = sum(at[b] != at[a] + 1 for a, b in _NEIGHBOURS if a in at and b in at)
        if "place" in at:  # Stays are rarer than contacts, and mostly begin with person and place.
            odd += 1 + (sorted(at, key=at.__getitem__)[:2] != ["person", "place"])
        odd += any(at[axis] < at.get("person", 0) for axis in ("x", "latitude") if axis in at)
        first = next((n for n in columns if n not in self._row_numbers), columns[0])
        return odd + (first not in roles.values()) + ("t" in roles and "end" in roles)

    def _of_ids(self, roles: Roles) -> int:
        """What is odd about the columns that would name people and places."""
        counts, pair = self._counts, (roles.get("i"), roles.get("j"))
        odd = 2 * len(self._row_numbers.intersection(roles.values()))
        odd += 2 * sum(
            len(counts[roles[r]]) == self._rows > _FEWEST_ROWS for r in IDS if r in roles
        )
        if self._people and pair not in self._people:
            return odd + 3
        if "i" in roles:
            smaller, larger = sorted(self._sample.numbers[[roles["i"], roles["j"]]].max(axis=1))
            odd += 100 * smaller < larger
        if "i" in roles and self._rows > _FEWEST_ROWS:
            ones, others = counts[roles["i"]].keys(), counts[roles["j"]].keys()
            odd += 3 * (4 * len(ones & others) < min(len(ones), len(others)))
        return odd

    def _of_numbers(self, roles: Roles) -> int:
        """What is odd about the times, durations and coordinates."""
        sample, start = self._sample, roles.get("start", roles.get("t", 0))
        measures = [n for role, n in roles.items() if role not in IDS]
        odd = 2 * sum(len(self._counts[n]) == 1 < self._rows for n in measures)
        if self._spans and (start, roles.get("end")) not in self._spans:
            odd += 3
        if "end" in roles:
            odd += 3 * (self._in_order(start, roles["end"]) < 0.9)
        if (duration := roles.get("duration")) is not None:
            # In edge lists, a weight stands before the time. It does not share the times' step.
            odd += duration < start and not self._step[duration] == self._step[start] > 1
            odd += 3 * (sample.kinds[duration] == "negative")
        if not sample.are_times[start] and self._rows > _FEWEST_ROWS:
            # Times spread more widely than durations, weights and signal strengths.
            rivals = {*sample.columns} - self._row_numbers - {*roles.values()} | {duration or start}
            odd += 2 * any(self._spread[n] > 2 * self._spread[start] for n in rivals)
        if "x" in roles:
            odd += 2 * self._look_like_degrees(roles["x"], roles["y"])
        if "latitude" in roles:
            odd += 3 * (np.abs(sample.numbers[roles["latitude"]]).max() > 90)
        if has_positions(roles) and not self._expects_positions:
            axes = [n for n in measures if n != start]
            odd += 2 * any(sample.kinds[n] != "fraction" for n in axes)
        return int(odd)

    def _is_span(self, start: int, end: int) -> bool:
        """Whether one column lies a little above the other in every row, as an end does."""
        lengths = self._sample.numbers[end] - self._sample.numbers[start]
        if self._rows <= _FEWEST_ROWS or lengths.min() < 0 or not lengths.any():
            return False
        return bool(20 * np.median(lengths) < self._spread[start])

    def _are_people(self, one: int, other: int) -> bool:
        """Whether two columns share their values, but agree in far fewer rows than chance would.

        That is the mark of the two people in a contact, since nobody meets themselves.
        """
        if (one, other) in self._spans or (other, one) in self._spans:
            return False
        ones, others, cells = self._counts[one], self._counts[other], self._sample.cells
        by_chance = sum(count * others[cell] for cell, count in ones.items()) / self._rows
        agreeing = sum(a == b for a, b in zip(cells[one], cells[other], strict=True))
        is_shared = 2 * len(ones.keys() & others.keys()) >= min(len(ones), len(others)) > 2
        return is_shared and by_chance >= 3 and 10 * agreeing < by_chance
