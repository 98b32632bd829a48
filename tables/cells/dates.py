"""The spellings of a date. A time without a zone is taken as UTC."""

import re
from datetime import date

ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
SECONDS_PER_DAY = 86_400

MOMENT = (
    r"(?i)^(?P<before>.*?)(?:(?:t|[\s_,:@-]+)(?P<hour>[0-9]{1,2}):(?P<minute>[0-9]{2})"
    r"(?::(?P<second>[0-9]{2}(?:[.,][0-9]+)?))?"
    "[ \N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}]*"
    r"(?:(?P<half>[ap])\.?m\b\.?)?(?P<after>.*))?$"
)
"""Splits the clock from the text around it. Both `re` and RE2 understand it."""

_MONTHS = (
    *("january", "february", "march", "april", "may", "june", "july"),
    *("august", "september", "october", "november", "december"),
)
_WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_FILLERS = frozenset({"st", "nd", "rd", "th", "of", "at", "年", "月", "日"})
_ZONE_HOURS = {
    **{"": 0, "z": 0, "utc": 0, "gmt": 0, "cet": 1, "cest": 2, "eet": 2, "eest": 3, "jst": 9},
    **{"est": -5, "edt": -4, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7},
}
_ZONE = re.compile(
    r"\s*([a-z]*)\s*(?:([-+])([01]?[0-9])(?::?([0-5][0-9]))?)?(?:\s*[(\[].*[)\]]| [a-z]{3,4})?"
    r"(?:(?:^|(?<=\s)|\s+)([0-9]{4}))?"
)


def midnight(before: str, after: str, order: str) -> float | None:
    """Unix seconds at the start of a day, from the text before and after its clock."""
    zone = _ZONE.fullmatch(after.lower())
    if zone is None:
        return None
    name, sign, hours, minutes, year = zone.groups("")
    day = _day(f"{before.lower()} {year}", order)
    if day is None or name not in _ZONE_HOURS:
        return None
    offset = (int(hours or 0) * 3600 + int(minutes or 0) * 60) * (-1 if sign == "-" else 1)
    return (day - date(1970, 1, 1)).days * SECONDS_PER_DAY - offset - _ZONE_HOURS[name] * 3600


def is_date(text: str) -> bool:
    parts = re.match(MOMENT, text)
    return parts is not None and any(
        midnight(parts["before"], parts["after"] or "", order) is not None for order in ORDERS
    )


def is_clock(text: str) -> bool:
    """Whether this is a time of day alone."""
    parts = re.match(MOMENT, " " + text)
    return parts is not None and parts["hour"] is not None and not parts["before"]


def _day(text: str, order: str) -> date | None:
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
