"""What a sample of a trace's rows looks like, and why it may speak against a reading of it."""

import re
from collections import Counter
from itertools import pairwise
from typing import Self

import numpy as np

from ...tables.body import Body
from ...tables.cells.numbers import is_number
from ...tables.cells.time_format import TimeFormat
from ...tables.cells.times import is_clock, is_date, is_day
from ...tables.units import unit_of
from ..contacts import NOBODY
from .roles import IDS, SLOTS, TIMES, Roles, named_columns

_UNIX_TIME = re.compile(r"([6-9]\d|1\d\d|2[01]\d)\d{7}(\d{3}){0,3}([.,]\d*)?")
_ROWS_FOR_PATTERN = 50
_MOST_ROWS = 2_000


class TraceSample:
    """Some rows of a trace's table, column by column.

    Each column has a *kind*. Times are "unix", "day", "date" (a day with its time) or "clock".
    Other numbers are "whole", "fraction" or "negative", and everything else is a "word".
    """

    def __init__(
        self, body: Body, rows: list[list[str]], time_format: str | None, step: int = 1
    ) -> None:
        """`rows` are those of the table from its first on, and `step` rows apart."""
        self.body, self._step = body, step
        self.cells = [[row[n] for row in rows] or [""] for n in range(body.width)]
        self.numbers = np.array([list(map(_number, cells)) for cells in self.cells])
        """(columns, rows), with 0 for a cell that is no number."""
        self.kinds = kinds = list(map(_kind, self.cells))
        if time_format:
            self._mark_formatted_times(TimeFormat(time_format))
        self.are_times = [kind in ("unix", "day", "date", "clock") for kind in kinds]
        self.clocks = [n for n, two in enumerate(pairwise(kinds), 1) if two == ("day", "clock")]
        """The columns that hold the time of day for the date on their left."""
        self.columns = [n for n in range(body.margin, body.width) if n not in self.clocks]
        """The columns that can have a role of their own."""
        self.named = named_columns(body.names or [])

    @classmethod
    def of_first_rows(cls, body: Body, time_format: str | None) -> Self:
        rows = [row.cells for row in body.sample if len(row.cells) >= body.width]
        return cls(body, rows, time_format)

    @classmethod
    def of_whole_table(cls, body: Body, time_format: str | None) -> Self:
        """Take rows at even steps through the table, which is read to its end for that.

        The first rows of a sorted table may show only one person, or one minute.
        """
        rows: list[list[str]] = []
        step, seen = 1, 0
        for block in body.blocks(range(body.width)):
            total = seen + len(block.lines)
            while total > step * _MOST_ROWS:
                rows, step = rows[::2], 2 * step
            cells = block.rows(np.arange(seen, total) % step == 0).text.to_pylist()
            rows += [cells[n : n + body.width] for n in range(0, len(cells), body.width)]
            seen = total
        return cls(body, rows, time_format, step)

    def _mark_formatted_times(self, time_format: TimeFormat) -> None:
        """Mark what fits --time-format as times: one column, or a date and a time side by side."""

        def fit(*columns: list[str]) -> bool:
            rows = [" ".join(row) for row in zip(*columns, strict=True)][:_ROWS_FOR_PATTERN]
            return 2 * sum(map(time_format.fits, rows)) > len(rows)

        for column, cells in enumerate(self.cells):
            if fit(cells):
                self.kinds[column] = "date"
            elif column and fit(self.cells[column - 1], cells):
                self.kinds[column - 1 : column + 1] = "day", "clock"

    def doubt(self, roles: Roles) -> str:
        """Say why these rows make a reading implausible. It is "" if they do not."""
        time = next(roles[role] for role in TIMES if role in roles)
        for role, n in roles.items():
            kind, is_time = self.kinds[n], self.are_times[n]
            if n in self.named[role]:  # Only the names of pairs, such as u and v, say too little.
                is_id = kind in ("word", "whole") or (kind == "unix" and self.are_times[time])
                fits = is_id or role not in ("i", "j")
            elif role in TIMES:
                fits = kind != "word" and is_time == self.are_times[time]
            elif role in IDS:
                is_third = (role, time, n) == ("j", 0, 2)
                fits = kind in ("word", "whole") and not self._is_more_like_time(n, time, is_third)
            else:
                is_duration = role == "duration" and self.body.mostly(n, unit_of)
                fits = is_duration or kind in ("whole", "fraction", "negative")
            if not fits:
                looks = {"word": "names", "fraction": "coordinates", "negative": "negative ids"}
                what = looks.get(kind, "other times" if role in TIMES else "times")
                return f"{role} = {self.body.label(n)} looks like {what}"
        return "" if self.body.names else self._doubt_without_header(roles, time)

    def _doubt_without_header(self, roles: Roles, time: int) -> str:
        """The further doubts about a table whose columns have no names to go by."""
        unread = [n for n in self.columns if n not in roles.values()]
        role, other = ("j", roles["i"]) if "j" in roles else ("person", time)
        if self._has_decimals(roles[role]) and not self._has_decimals(other):
            return f"{role} = {self.body.label(roles[role])} looks like times"
        pair = [roles[role] for role in ("i", "j") if role in roles]
        is_fixed = [self.kinds[n] == "word" and len(set(self.cells[n])) == 1 for n in pair]
        if len(unread) > 1 and is_fixed == [True, True]:
            return "i and j are the same words in every row"
        if any(self.are_times[n] for n in unread):
            return "a column of times is left out"
        varying = [n for n in unread if self.kinds[n] != "word" and self.varies(n, other)]
        if len(varying) > 1 and self.numbers_the_rows(time):
            return f"{self.body.label(time)} numbers the rows"
        is_slot_and_more = unread == [3] and roles.keys() == set(SLOTS)
        # SocioPatterns adds each person's class, which does not vary.
        if is_slot_and_more and self.varies(3, by=roles["i"]) and self.numbers[3].min() >= 0:
            return "column 4 is left out, and may be an end, a duration or a coordinate"
        end = roles.get("end", time)
        is_far = 0 < 100 * self.numbers[time].max() < self.numbers[end].min()
        return (
            "the starts look like weights" if is_far or self._is_more_like_time(end, time) else ""
        )

    def _is_more_like_time(self, column: int, time: int, is_third: bool = False) -> bool:
        """Whether a column of small numbers is more like times than the column `time` is.

        It is if its values lie on a much coarser grid. The third column of `t i j` also is if it
        is far larger than the others, or is the only one that rises.
        """
        both = self.numbers[[column, time]].astype(np.int64)
        steps = [np.gcd.reduce(np.diff(each)) if len(set(each)) > 4 else 1 for each in both]
        rises = [
            len(each) > 20 and each[0] < each[-1] and np.diff(each).min() >= 0 for each in both
        ]
        stands_out = is_third and (self.is_far_larger(column) or rises == [True, False])
        return not self.are_times[time] and (stands_out or steps[0] >= 5 * steps[1])

    def numbers_the_rows(self, column: int) -> bool:
        """Whether a column rises by 1 in every row of the table, as an exported index does."""
        steps = np.diff(self.numbers[column])
        return len(steps) >= 20 and bool((steps == self._step).all())

    def varies(self, column: int, by: int) -> bool:
        """Whether rows that agree in the column `by` differ in this one."""
        pairs = set(zip(self.cells[by], self.cells[column], strict=True))
        return len(pairs) > len(set(self.cells[by]))

    def _has_decimals(self, column: int) -> bool:
        cells = self.cells[column]
        return self.are_times[column] or all("." in each and is_number(each) for each in cells)

    def in_order(self, start: int, end: int) -> float:
        """The share of rows whose `start` is not after their `end`."""
        return float(np.mean(self.numbers[start] <= self.numbers[end]))

    def is_far_larger(self, column: int) -> bool:
        """Whether one of the first three columns is far larger than the others, as times are."""
        others = [n for n in self.columns[:3] if n != column]
        return bool(self.numbers[column].max() > 10 * self.numbers[others].max())

    def lists_everyone(self) -> bool:
        """Whether every time lists the same people, as simulators' positions do."""
        people: dict[str, list[str]] = {}
        for time, person in zip(*(self.cells[n] for n in self.columns[:2]), strict=True):
            people.setdefault(time, []).append(person)
        first, *later = people.values()
        return len(later) > 2 and all(each == list(dict.fromkeys(first)) for each in later[:-1])


def _kind(cells: list[str]) -> str:
    """The kind of most cells. Among whole numbers, a few fractions or negative ones decide."""
    counts = Counter(map(_cell_kind, filter(None, cells))) or Counter(["word"])
    kind = counts.most_common(1)[0][0]
    finer = {"whole": ["fraction", "negative"], "day": ["date"]}.get(kind, [])
    return next((each for each in finer if counts[each] > 0.05 * counts.total()), kind)


def _cell_kind(text: str) -> str:
    if _UNIX_TIME.fullmatch(text):
        return "unix"
    if is_number(text):
        is_negative = re.fullmatch(r"-\d{1,5}", text) and not NOBODY.fullmatch(text)
        return "fraction" if _number(text) % 1 else "negative" if is_negative else "whole"
    if is_date(text):
        return "day" if is_day(text) else "date"
    return "clock" if is_clock(text) else "word"


def _number(text: str) -> float:
    return float(text.replace(",", ".")) if re.fullmatch(r"-?\d{1,18}([.,]\d*)?", text) else 0.0
