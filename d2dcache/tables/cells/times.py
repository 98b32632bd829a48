"""Columns of times, as numbers or as dates. The whole column decides how they are read.

The size of numbers tells Unix seconds from milliseconds or spreadsheet days. Dates are read in each
of three *orders* (day, month or year first), and the one that fits most cells is taken. A time
without a zone is taken as UTC.
"""

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...common.wording import shown
from ...planner.arrays import Floats
from ..arrow import flags, pa, pc, try_cast
from ..options import SECONDS_PER_UNIT, UNITS_PER_SECOND
from ..rows import JOINT, Cells, Rows
from . import dates
from .dates import ORDERS, SECONDS_PER_DAY
from .numbers import is_number, parse_numbers

LEAST_UNIX_TIME = 1e8
"""A moment in 1973. Smaller numbers count from some other start, if they are times at all."""
UNIT_NAMES = {"s": "seconds", "ms": "milliseconds", "us": "microseconds", "ns": "nanoseconds"}
UNIT_NAMES |= {"min": "minutes", "h": "hours", "d": "days"}

_MOST_SECONDS = 1e11
"""The largest Unix time that is taken for seconds. A larger one is in a finer unit."""
_SPREADSHEET_DAYS = (25_569, 73_051)  # 1970 and 2100
_YEAR_1989, _YEAR_2100 = 6e8, 4_102_444_800
_parts = partial(np.rec.fromarrays, dtype=[("clock", np.float64), ("day", np.int32)])


def read_times(rows: Rows, role: str, unit: str | None) -> str:
    """Read a role as Unix seconds, and say how it was written. `unit` is that of any numbers."""
    cells, pattern = rows[role], rows.options.time_format
    rows.remedies[role] += ", or --time-format"
    if JOINT in cells.values[0].as_py() + cells.values[-1].as_py():
        midnight = f"(?:[ T]00:00:00(?:\\.0+)?)?{JOINT}"
        cells.values = pc.replace_substring_regex(cells.values, midnight, " ")
    first = [cells.values[code].as_py() for code in cells.codes.flat[:99]]
    digit_dates = sum(bool(dates.DIGITS_DATE.fullmatch(cell)) for cell in first)
    is_digits = not unit and 2 * digit_dates >= len(first)
    if pattern:
        seconds = cells.each(partial(dates.formatted_time, pattern))
        rows.require(role, ~np.isnan(seconds), "the time", f"does not fit --time-format {pattern}")
        year = "" if dates.has_year(pattern) else f", taken to be of {dates.ASSUMED_YEAR}"
        spelling = f"dates as {shown(pattern)}{year}"
    elif 2 * sum(map(is_number, first)) + is_number(first[0]) > len(first) and not is_digits:
        seconds, spelling = _from_numbers(rows, role, unit)
    else:
        seconds, spelling = _from_dates(rows, role)
    # Exports write 0 or the year 9999 for a time that is not known.
    is_recent = ((seconds > _YEAR_1989) & (seconds < _YEAR_2100))[cells.codes]
    earliest = LEAST_UNIX_TIME if 2 * np.count_nonzero(is_recent) > is_recent.size else -6e10
    latest = _YEAR_2100 if earliest > 0 or unit in SECONDS_PER_UNIT else 2.6e11
    complaint = f"is decades off, read as {spelling}"
    rows.require(role, (seconds >= earliest) & (seconds < latest), "the time", complaint)
    cells.values = seconds
    return spelling


def in_seconds(values: Floats, unit: str) -> Floats:
    """Convert times from a unit of --time-unit to seconds."""
    if unit in UNITS_PER_SECOND:
        return values if unit == "s" else values / UNITS_PER_SECOND[unit]
    return (values * SECONDS_PER_UNIT[unit]).round(6)  # Else 1.1 h would be over 3,960 s.


def _from_numbers(rows: Rows, role: str, unit: str | None) -> tuple[Floats, str]:
    values = parse_numbers(rows, role, "time", signed=True)
    rows.remedies[role] += ", or --time-unit"
    if unit is None:
        counts, (first_day, last_day) = rows[role].counts(), _SPREADSHEET_DAYS
        if not counts.any(where=(values < first_day) | (values > last_day)):
            seconds = np.round((values - first_day) * SECONDS_PER_DAY, 3)
            return seconds, "spreadsheet days (assumed; else set --time-unit)"
        sizes = sum((values >= _MOST_SECONDS * n for n in (1, 1e3, 1e6)), np.int8(0))
        usual = np.argmax([counts.sum(where=sizes == n) for n in range(4)])
        unit = list(UNITS_PER_SECOND)[usual]
        rows.require(role, sizes == usual, "the time", f"is not in {UNIT_NAMES[unit]}, as most are")
    return in_seconds(values, unit), UNIT_NAMES[unit]


def _from_dates(rows: Rows, role: str) -> tuple[Floats, str]:
    """Times of day are read in bulk. Distinct days are few, so each is read in every order."""
    days: dict[str, int] = {}
    parts = rows[role].map(partial(_split, days))
    clock, day = parts["clock"], parts["day"]
    orders = [rows.options.date_order] if rows.options.date_order else list(ORDERS)
    by_day = [[dates.midnight(*n.partition("\n")[::2], order) for n in days] for order in orders]
    # The last day is that of ISO times, which are read whole.
    midnights = dict(zip(orders, np.array([[*each, 0] for each in by_day], float), strict=True))
    is_date = np.logical_or.reduce([~np.isnan(each) for each in midnights.values()])
    rows.require(role, is_date[day], "the time", "is not a date")
    rows.require(role, ~np.isnan(clock), "the time", "is not a time of day")
    counts = Cells(is_date, day[rows[role].codes]).counts()
    misfits = {order: counts[np.isnan(each)].sum() for order, each in midnights.items()}
    order, *rivals = sorted(orders, key=misfits.__getitem__)
    chosen, spelling, is_used = midnights[order], "dates", counts > 0
    for rival in rivals:
        differs = (midnights[rival] != chosen) & is_used
        spelling = f"dates, {ORDERS[order]}" if differs.any() else spelling
        # 31/01/24 could be in 2031, but only a shorter log would make that worth asking about.
        is_shorter = np.ptp(midnights[rival][is_used]) < np.ptp(chosen[is_used])
        if misfits[rival] == misfits[order] and (rival != "ymd" or is_shorter):
            advice = f"set --date-order {order} or --date-order {rival}"
            complaint = f"may be {ORDERS[order]} or {ORDERS[rival]}; {advice}"
            rows.require_clear(role, differs[day], "the time", complaint)
    complaint = f"is not written {ORDERS[order]}, as most are"
    rows.require(role, ~np.isnan(chosen)[day], "the time", complaint)
    return np.add(seconds := chosen[day], clock, out=seconds), spelling


def _split(days: dict[str, int], text: pa.Array) -> NDArray[Any]:
    """Each cell's seconds since midnight or NaN, and its day's number in `days`, which grows."""
    for zone in (None, "UTC"):
        if (stamps := try_cast(text, pa.timestamp("ns", zone))) is not None:
            iso = stamps.cast(pa.int64()).to_numpy()
            return _parts([iso // 10**9 + iso % 10**9 / 1e9, np.full(len(iso), -1)])
    for spelling, usual in dates.RESPELLINGS.items():
        text = pc.replace_substring_regex(text, spelling, usual)
    parts = pc.extract_regex(text, dates.DATE_AND_CLOCK)
    around = pc.binary_join_element_wise(parts.field("before"), parts.field("after"), "\n")
    around = around.dictionary_encode()
    numbers = np.array([days.setdefault(each, len(days)) for each in around.dictionary.to_pylist()])
    hours, minutes, seconds = (
        np.asarray(pc.replace_substring(pc.utf8_lpad(parts.field(n), 1, "0"), ",", ".").cast("f8"))
        for n in ("hour", "minute", "second")
    )
    is_am, is_pm = (flags(pc.equal(pc.utf8_lower(parts.field("half")), each)) for each in "ap")
    clock = np.where(is_am | is_pm, hours % 12 + 12 * is_pm, hours) * 3600 + minutes * 60 + seconds
    # 24:00 and a leap second are possible; 24:59 is not.
    is_possible = (hours <= np.where(is_am | is_pm, 12, 23)) | (clock == SECONDS_PER_DAY)
    is_possible &= (minutes < 60) & (seconds < 60 + (minutes == 59))
    return _parts([np.where(is_possible, clock, np.nan), numbers[around.indices]])
