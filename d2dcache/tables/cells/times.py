"""Columns of times, as numbers or as dates. The whole column decides how they are read.

`TimeColumn` hands the cells to one of three readers. With --time-format, each must fit that
pattern. Numbers are gathered first, and their range then tells Unix seconds from milliseconds,
spreadsheet days or dates such as 20240131. Other text goes to `_Dates`, which reads every distinct
day in each of three *orders* (day, month or year first), and takes the one that fits them all.

A time without a zone is taken as UTC.
"""

import re
from collections.abc import Callable
from datetime import UTC, date, datetime
from typing import TypeVar

import numpy as np
from msgspec import structs

from ...common.errors import InputError
from ...common.wording import shown
from ...planner.arrays import Floats
from ..arrow import flags, pa, pc, try_cast
from ..options import SECONDS_PER_UNIT, UNITS_PER_SECOND, ReadOptions
from ..table import Block, InputTable, Integers
from .numbers import NumberColumn, is_number
from .time_format import FormattedTimes
from .zones import seconds_east

LEAST_UNIX_TIME = 1e8
"""The smallest number that passes for a time in a column with no name. It lies in 1973."""

_UNIT_NAMES = {
    **{"s": "seconds", "ms": "milliseconds", "us": "microseconds", "ns": "nanoseconds"},
    **{"min": "minutes", "h": "hours", "d": "days"},
}
_MOST_SECONDS = 1e11
"""The largest Unix time that is taken for seconds. A larger one is in a finer unit."""
_SPREADSHEET_DAYS = (25_569, 73_051)  # 1970 and 2100
_HINT = (
    " (--time-format reads other spellings); repair it, choose another column with --time-column, "
    "or use --time-column none"
)

ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
SECONDS_PER_DAY = 86_400

DATE_AND_CLOCK = (
    r"(?i)^(?P<before>.*?)(?:(?:t|[\s_,:@-]+)(?P<hour>[0-9]{1,2}):(?P<minute>[0-9]{2})"
    r"(?::(?P<second>[0-9]{2}(?:[.,][0-9]+)?))?"
    "[ \N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}]*"
    r"(?:(?P<half>[ap])\.?m\b\.?)?(?P<after>.*))?$"
)
"""A pattern that splits the time of day from the text around it, for both `re` and RE2."""

_ODD_SPACE = "[\n\N{NO-BREAK SPACE}]"
_MONTHS = (
    *("january", "february", "march", "april", "may", "june", "july"),
    *("august", "september", "october", "november", "december"),
)
_WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_FILLERS = frozenset({"st", "nd", "rd", "th", "of", "at", "年", "月", "日"})
_ZONE = re.compile(
    r"\s*([a-z]*)\s*(?:([-+])([01]?[0-9])(?::?([0-5][0-9]))?)?(?:\s*[(\[].*[)\]]| [a-z]{3,4})?"
    r"(?:(?:^|(?<=\s)|\s+)([0-9]{4}))?"
)
"""What may follow a time of day: a zone's name, an offset, a remark, and the year."""


_Result = TypeVar("_Result")


class _MixedTimesError(InputError):
    """Times are written in two ways. `usual` has the option that fits most rows, if one does."""

    def __init__(self, message: str, **usual: str) -> None:
        super().__init__(message)
        self.usual = usual


def skipping_odd_times(read: Callable[[ReadOptions], _Result], options: ReadOptions) -> _Result:
    """Call `read`, and with --skip-bad-rows again if a few times are written unlike the rest.

    Only a whole column shows how most times are written. The second reading is told that, so that
    the others become bad rows.
    """
    try:
        return read(options)
    except _MixedTimesError as error:
        if not (options.skip_bad_rows and error.usual):
            raise InputError(str(error)) from None
        return read(structs.replace(options, **error.usual))


class TimeColumn:
    """Gathers a column of times, however they are written.

    If `with_clock`, the cells of each row make one time, as a date and a time of day do.
    """

    def __init__(self, table: InputTable, options: ReadOptions, with_clock: bool = False) -> None:
        self._table, self._options, self._with_clock = table, options, with_clock
        self._cells: NumberColumn | _Dates | FormattedTimes | None = None
        self.spelling = self.note = ""

    def check(self, cells: Block) -> None:
        cells = self._joined(cells)
        (self._cells or self._reader(cells)).check(cells)

    def add(self, cells: Block) -> None:
        cells = self._joined(cells)
        self._cells = self._cells or self._reader(cells)
        self._cells.add(cells)

    def _joined(self, cells: Block) -> Block:
        if not self._with_clock:
            return cells
        dates, *rest = (cells.columns(place).text for place in range(cells.width))
        dates = pc.replace_substring(dates, " 00:00:00", "")
        return Block(cells.table, cells.lines, pc.binary_join_element_wise(dates, *rest, " "))

    def _reader(self, cells: Block) -> "NumberColumn | _Dates | FormattedTimes":
        """Choose a reader by most of the first cells, so that a bad one among them is named."""
        if self._options.time_format:
            return FormattedTimes(self._options.time_format)
        are_numbers = [is_number(cell) for cell in cells.text[:99].to_pylist() if cell] or [False]
        if 2 * sum(are_numbers) + are_numbers[0] > len(are_numbers):
            numbers = NumberColumn("time", self._options.decimal, signed=True, hint=_HINT)
            if self._options.skip_bad_rows and (unit := self._options.time_unit):
                numbers.largest = _MOST_SECONDS / _in_seconds(np.ones(1), unit)[0]
            return numbers
        return _Dates(self._options.date_order)

    def finish(self) -> Floats:
        """The times in Unix seconds. Afterwards `spelling` and `note` say how they were read."""
        assert self._cells is not None
        times = self._cells.finish()
        spelling = self._cells.note
        if isinstance(self._cells, NumberColumn):
            times, spelling = self._from_numbers(times)
        try:
            first, last = (datetime.fromtimestamp(each, UTC) for each in (times.min(), times.max()))
        except (ValueError, OverflowError, OSError):
            raise self._table.error(
                f"read as {spelling}, the times lie outside the calendar; set --time-unit or "
                "--time-format"
            ) from None
        self.spelling = spelling.removeprefix("Unix ")
        self.note = f"{spelling}, {first:%Y-%m-%d} to {last:%Y-%m-%d}"
        return times

    def _from_numbers(self, values: Floats) -> tuple[Floats, str]:
        """Numbers as Unix seconds, and the words for how they were written."""
        low, high = float(values.min()), float(values.max())
        unit = self._options.time_unit
        if unit is None:
            if _SPREADSHEET_DAYS[0] <= low and high <= _SPREADSHEET_DAYS[1]:
                seconds = np.round((values - _SPREADSHEET_DAYS[0]) * SECONDS_PER_DAY, 3)
                return seconds, "spreadsheet days (assumed; else set --time-unit)"
            if (compact := _from_digits(values, low, high)) is not None:
                return compact, "dates such as 20240131"
            unit = _unit(high)
            if _unit(low) != unit:
                message = (
                    f"{self._table.name}: the times run from {low:.0f} to {high:.0f}, which mixes "
                    f"{_UNIT_NAMES[_unit(low)]} with {_UNIT_NAMES[unit]}; repair them or set "
                    "--time-unit"
                )
                if _unit(float(np.median(values))) == _unit(low):
                    raise _MixedTimesError(message, time_unit=_unit(low))
                raise InputError(message)
        return _in_seconds(values, unit), "Unix " * (unit in UNITS_PER_SECOND) + _UNIT_NAMES[unit]


def _in_seconds(values: Floats, unit: str) -> Floats:
    """Convert times from a unit of --time-unit to seconds, in place."""
    if unit in UNITS_PER_SECOND:
        values /= UNITS_PER_SECOND[unit]
        return values
    values *= SECONDS_PER_UNIT[unit]
    return values.round(6, out=values)  # Else 1.1 h would be a little more than 3,960 s.


def _unit(value: float) -> str:
    """The unit of a Unix time, to judge by its size."""
    return next((unit for unit, n in UNITS_PER_SECOND.items() if value < _MOST_SECONDS * n), "ns")


def _from_digits(values: Floats, low: float, high: float) -> Floats | None:
    """Unix seconds if every number is a date such as 20240131 or 202401311530, else None."""
    for scale in (1, 10**4, 10**6):
        if 1970_00_00 * scale < low and high < 2100_00_00 * scale and not (values % 1).any():
            days, clock = np.divmod(values.astype(np.int64) * (10**6 // scale), 10**6)
            distinct, positions = np.unique(days, return_inverse=True)
            starts = np.array([midnight(str(day), "", "ymd") for day in distinct], dtype=np.float64)
            hours, minutes, seconds = clock // 10**4, clock // 100 % 100, clock % 100
            if not np.isnan(starts).any() and hours.max() < 24 and minutes.max() < 60:
                return np.asarray(starts[positions] + hours * 3600 + minutes * 60 + seconds)
    return None


class _Dates:
    """Gathers a column of dates, each with or without a time of day.

    Times of day are read in bulk. Distinct days are few, so each is read once in every order, and
    the order is chosen when all have been seen.
    """

    def __init__(self, order: str | None) -> None:
        self._order = order
        self._blocks: list[tuple[Floats, Integers | None]] = []
        """Each block's seconds since midnight and days' numbers; or its Unix seconds and None."""
        self._days: dict[str, int] = {}
        """The number of each distinct day, by its text before and after the clock, a line each."""
        self._examples: list[tuple[InputTable, int, str]] = []
        self._midnights: dict[str, list[float | None]] = {order: [] for order in ORDERS}
        self.note = "dates"

    def check(self, cells: Block) -> None:
        _Dates(self._order).add(cells)

    def add(self, cells: Block) -> None:
        for zone in (None, "UTC"):  # A block of ISO 8601 times has no order to choose.
            if (stamps := try_cast(cells.text, pa.timestamp("ns", zone))) is not None:
                iso = stamps.cast(pa.int64()).to_numpy()
                self._blocks.append((iso // 10**9 + iso % 10**9 / 1e9, None))
                return
        compact = r"^(\d{8})T(\d\d)(\d\d)(\d\d)"
        text = pc.replace_substring_regex(cells.text, compact, r"\1 \2:\3:\4")
        parts = pc.extract_regex(pc.replace_substring_regex(text, _ODD_SPACE, " "), DATE_AND_CLOCK)
        days = pc.binary_join_element_wise(parts.field("before"), parts.field("after"), "\n")
        days = days.dictionary_encode()
        codes = days.indices.to_numpy()
        firsts = np.unique(codes, return_index=True)[1].tolist()
        numbers = [
            self._number(day, cells, first)
            for day, first in zip(days.dictionary.to_pylist(), firsts, strict=True)
        ]
        no_date = [all(each[n] is None for each in self._midnights.values()) for n in numbers]
        if any(no_date):
            raise cells.error(np.array(no_date)[codes], "the time", f"is not a date{_HINT}")
        if self._order and any(
            misfits := [self._midnights[self._order][n] is None for n in numbers]
        ):
            complaint = f"is not written {ORDERS[self._order]}; repair it, or set --date-order"
            raise cells.error(np.array(misfits)[codes], "the time", complaint)
        self._blocks.append((_clock_seconds(cells, parts), np.array(numbers)[codes]))

    def finish(self) -> Floats:
        starts = self._choose_order() if self._days else np.empty(0)
        blocks, self._blocks = self._blocks, []
        return np.concatenate([part if day is None else part + starts[day] for part, day in blocks])

    def _number(self, day: str, cells: Block, index: int) -> int:
        """The number of a distinct day. A new one is read, and its cell kept for messages."""
        if day not in self._days:
            self._days[day] = len(self._days)
            self._examples.append((cells.table, *cells.cell(index)))
            before, after = day.split("\n")
            for order, midnights in self._midnights.items():
                midnights.append(midnight(before, after, order))
        return self._days[day]

    def _choose_order(self) -> Floats:
        """Each distinct day's midnight in the one order that fits all. Refuses any doubt."""
        readings = {name: np.array(each, np.float64) for name, each in self._midnights.items()}
        orders = [self._order] if self._order else list(ORDERS)
        fitting = [order for order in orders if not np.isnan(readings[order]).any()]
        if not fitting:
            days = np.concatenate([day for _, day in self._blocks if day is not None])
            misfits = {order: int(np.isnan(readings[order])[days].sum()) for order in orders}
            order, second, _ = sorted(orders, key=misfits.__getitem__)
            bad = int(np.isnan(readings[order]).argmax())
            error = self._error(bad, f"is not written {ORDERS[order]}, as others are; repair it")
            if misfits[order] < misfits[second]:
                raise _MixedTimesError(str(error), date_order=order)
            raise error
        chosen = readings[fitting[0]]
        for rival in fitting[1:]:
            # 31/01/24 could be in 2031, but only a shorter log would make that worth asking about.
            plausible = rival != "ymd" or np.ptp(readings[rival]) < np.ptp(chosen)
            if plausible and (differs := readings[rival] != chosen).any():
                raise self._error(
                    int(differs.argmax()),
                    f"may be {ORDERS[fitting[0]]} or {ORDERS[rival]}; set --date-order "
                    f"{fitting[0]} or --date-order {rival}",
                )
        if not all(np.array_equal(chosen, other) for other in readings.values()):
            self.note = f"dates, {ORDERS[fitting[0]]}"
        return chosen

    def _error(self, day: int, complaint: str) -> InputError:
        table, line, text = self._examples[day]
        return table.error(f"the time {shown(text)} {complaint}", line)


def _clock_seconds(cells: Block, parts: pa.StructArray) -> Floats:
    """Each cell's seconds since midnight, from the `parts` that DATE_AND_CLOCK found."""
    hours, minutes, seconds = (
        pc.replace_substring(pc.utf8_lpad(parts.field(name), 1, "0"), ",", ".")
        .cast(pa.float64())
        .to_numpy()
        for name in ("hour", "minute", "second")
    )
    half = pc.utf8_lower(parts.field("half"))
    is_am, is_pm = flags(pc.equal(half, "a")), flags(pc.equal(half, "p"))
    bad = (hours > np.where(is_am | is_pm, 12, 24)) | (minutes >= 60) | (seconds >= 61)
    if bad.any():
        raise cells.error(bad, "the time", f"is not a time of day{_HINT}")
    hours = np.where(is_am | is_pm, hours % 12 + 12 * is_pm, hours)
    return np.asarray(hours * 3600 + minutes * 60 + seconds)


def midnight(before: str, after: str, order: str) -> float | None:
    """Unix seconds at the start of a day, or None if the text spells none.

    `before` and `after` are the text around the time of day. The zone, if any, is in `after`.
    """
    zone = _ZONE.fullmatch(after.lower())
    if zone is None:
        return None
    name, sign, hours, minutes, year = zone.groups("")
    day = _day(f"{before.lower()} {year}", order)
    offset = (int(hours or 0) * 3600 + int(minutes or 0) * 60) * (-1 if sign == "-" else 1)
    east = seconds_east(name, offset if sign else None)
    if day is None or east is None:
        return None
    return (day - date(1970, 1, 1)).days * SECONDS_PER_DAY - east


def is_date(text: str) -> bool:
    """Whether this is a date in any order, with or without a time of day."""
    parts = re.match(DATE_AND_CLOCK, text)
    return parts is not None and any(
        midnight(parts["before"], parts["after"] or "", order) is not None for order in ORDERS
    )


def is_day(text: str) -> bool:
    """Whether this is a date with no time of day."""
    return is_date(text) and ":" not in text.removesuffix(" 00:00:00")


def is_clock(text: str) -> bool:
    """Whether this is a time of day alone."""
    parts = re.match(DATE_AND_CLOCK, " " + text)
    return parts is not None and parts["hour"] is not None and not parts["before"]


def _day(text: str, order: str) -> date | None:
    """The date that some text spells, or None.

    `order` is overruled by a year of four digits in front, and mostly by a month's name.
    """
    if compact := re.fullmatch(r"((?:19|20)\d\d)(\d\d)(\d\d) ", text):
        text = "-".join(compact.groups())
    numbers, months = [], []
    for token in re.findall(r"[0-9]+|[^0-9\s,./-]+", text):
        named = [n for n, name in enumerate(_MONTHS, 1) if name.startswith(token)]
        if token.isascii() and token.isdigit() and len(token) in (1, 2, 4):
            numbers.append(token)
        elif named and len(token) >= 3:
            months.append(str(named[0]))
        elif token not in _FILLERS and not (
            len(token) >= 3 and any(name.startswith(token) for name in _WEEKDAYS)
        ):
            return None
    if len(numbers) + len(months) != 3 or len(months) > 1:
        return None
    if len(numbers[0]) == 4:
        order = "ymd"
    elif months and (order != "ymd" or len(numbers[1]) == 4):
        order = "dmy"
    parts = dict(zip(order, [numbers[0], *months, *numbers[1:]], strict=True))
    year = int(parts["y"])
    if len(parts["y"]) == 2:
        year += 2000 if year < 69 else 1900
    try:
        return date(year, int(parts["m"]), int(parts["d"])) if year >= 1000 else None
    except ValueError:
        return None
