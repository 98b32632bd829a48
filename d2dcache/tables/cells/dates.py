"""What a single cell says as a date, and what kind of cell it is."""

import math
import re
from contextlib import suppress
from datetime import UTC, date, datetime
from functools import lru_cache

from .numbers import is_number

ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
SECONDS_PER_DAY = 86_400
ASSUMED_YEAR = 2000
"""The year of times that give none. It is a leap year, so that every day exists."""

DATE_AND_CLOCK = (
    r"(?i)^(?P<before>.*?)(?:(?:t|[\s_,:@-]+)(?P<hour>[0-9]{1,2}):(?P<minute>[0-9]{2})"
    r"(?::(?P<second>[0-9]{2}(?:[.,][0-9]+)?))?"
    "[ \N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}]*"
    r"(?:(?P<half>[ap])\.?m\b\.?)?(?P<after>.*))?$"
)
"""A pattern that splits the time of day from the text around it, for both `re` and RE2."""
DIGITS_DATE = re.compile(r"(?:19[7-9]|20\d)\d(?:0[1-9]|1[0-2])[0-3]\d(\d{4}|\d{6})?(?:[.,]0+)?")
"""A date such as 20240131, perhaps with its hours, minutes and seconds."""

RESPELLINGS = {
    "[\n\N{NO-BREAK SPACE}]": " ",
    r"^(\d{8})T?(\d\d)(\d\d)(\d\d)": r"\1 \2:\3:\4",
    r"^(\d{8})(\d\d)(\d\d)(?:[.,]0+)?$": r"\1 \2:\3",
}
"""Replacements that bring other spellings to one that DATE_AND_CLOCK knows."""

_UNIX_TIME = re.compile(r"(?:[6-9]|1\d|2[01])\d{8}(?:\d{3}){0,3}(?:[.,]\d*)?")  # 1989 to 2039
_WHOLE = re.compile(r"(?:[1-9]\d*|0+[1-9]\d*|-[1-9]|-9+)(?:[.,]0+)?|0+|\d+e\d+")
"""A number that may be an id. That includes 7.0, and the -1 and -99 that stand for nobody."""
_MONTHS = "january february march april may june july august september october november december"
_WEEKDAYS = "monday tuesday wednesday thursday friday saturday sunday"
_FILLERS = frozenset({"st", "nd", "rd", "th", "of", "at", "年", "月", "日"})
_ZONE = re.compile(
    r"\s*([a-z]*)\s*(?:([-+])(0?[0-9]|1[0-4])(?::?([0-5][0-9]))?)?(?:\s*[(\[].*[)\]]| [a-z]{3,4})?"
    r"(?:(?:^|(?<=\s)|\s+)([0-9]{4}))?"
)
"""What may follow a time of day: a zone's name, an offset, a remark, and the year."""
_HOURS_EAST = {
    **{"": 0, "z": 0, "utc": 0, "gmt": 0, "cet": 1, "cest": 2, "eet": 2, "eest": 3, "jst": 9},
    **{"est": -5, "edt": -4, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7},
}
"""The names that mean one zone only. CST, IST and BST each mean several."""


@lru_cache(maxsize=4096)
def kind_of(text: str) -> str:
    """What a cell holds: a "unix" time, a "day", a "date" with its time, a "clock" time alone, a
    "whole" or a "decimal" number, or a "word"."""
    if digits := DIGITS_DATE.fullmatch(text):
        return "date" if digits[1] else "day"
    if is_number(text):
        if _UNIX_TIME.fullmatch(text):
            return "unix"
        return "whole" if _WHOLE.fullmatch(text) else "decimal"
    for spelling, usual in RESPELLINGS.items():
        text = re.sub(spelling, usual, text)
    parts = re.match(DATE_AND_CLOCK, " " + text)
    if parts is None:
        return "word"
    if not parts["before"]:
        return "clock" if int(parts["hour"]) <= 24 else "word"
    if any(midnight(parts["before"], parts["after"] or "", n) is not None for n in ORDERS):
        clock = "".join(parts[name] or "" for name in ("hour", "minute", "second"))
        return "date" if clock.strip("0.,") else "day"
    return "word"


def is_date(text: str) -> bool:
    return kind_of(text) in ("day", "date")


def midnight(before: str, after: str, order: str) -> float | None:
    """Unix seconds at the start of a day, or None if the text spells none.

    `before` and `after` are the text around the time of day. The zone, if any, is in `after`. In
    `CEST+0200` its name and its offset say the same thing, so an offset counts alone.
    """
    if not (zone := _ZONE.fullmatch(after.lower())):
        return None
    name, sign, hours, minutes, year = zone.groups("")
    day = _day(f"{before.lower().strip()} {year}", order)
    if day is None or not (sign or name in _HOURS_EAST):
        return None
    east = int(sign + hours) * 60 + int(sign + (minutes or "0")) if sign else _HOURS_EAST[name] * 60
    return (day - date(1970, 1, 1)).days * SECONDS_PER_DAY - east * 60


def _day(text: str, order: str) -> date | None:
    """The date that some text spells, or None.

    `order` is overruled by a year of four digits in front, and mostly by a month's name.
    """
    text = re.sub(r"^((?:19|20)\d\d)(\d\d)(\d\d)(?:[.,]0+)? $", r"\1-\2-\3", text)
    numbers, months = [], []
    for token in re.findall(r"[0-9]+|[^0-9\s,./-]+", text):
        word = token if len(token) >= 3 else "?"
        if token.isascii() and token.isdigit() and len(token) in (1, 2, 4):
            numbers.append(token)
        elif named := [n for n, name in enumerate(_MONTHS.split(), 1) if name.startswith(word)]:
            months.append(str(named[0]))
        elif token not in _FILLERS and f" {word}" not in f" {_WEEKDAYS}":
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


def has_year(pattern: str) -> bool:
    return not set(re.findall("%(.)", pattern)).isdisjoint("YyGcx")


def formatted_time(pattern: str, text: str) -> float:
    """The Unix time of a cell that is written in a `strptime` pattern, or NaN if it is not.

    Python's own `%Z` knows only the machine's zone, and ignores even that. Here it takes the names
    that any other time may carry.
    """
    if not has_year(pattern):
        text, pattern = f"{text} {ASSUMED_YEAR}", f"{pattern} %Y"
    for zone in re.findall("[A-Za-z]+", text) if "%Z" in pattern else [""]:
        with suppress(ValueError, KeyError):
            time = datetime.strptime(text, pattern.replace("%Z", zone))
            if time.tzinfo:
                return time.timestamp()
            return time.replace(tzinfo=UTC).timestamp() - _HOURS_EAST[zone.lower()] * 3600
    return math.nan
