"""Counts, lists and times as they stand in a message."""

import re
from collections.abc import Callable, Sequence
from datetime import UTC, datetime

_FIRST_DATE_S = 1e8
"""A moment in 1973. Smaller times are taken to count from the start of a trace or simulation."""
_END_OF_DATES_S = 253_402_300_799
"""The last second of the year 9999."""
_UNPRINTABLE = re.compile(
    r"[\x00-\x1f\x7f-\x9f\u061c\u200b\u200e\u200f\u2028-\u202e\u2060-\u206f\ud800-\udfff\ufeff]"
)


def printable(text: str) -> str:
    """Escape, as `repr` does, characters that would vanish, disturb a line or steer a terminal."""
    return _UNPRINTABLE.sub(lambda found: repr(found[0])[1:-1], text)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def first_few(names: Sequence[str], most: int, show: Callable[[str], str] = printable) -> str:
    """Join the first `most` names, and count the rest: "a, b and 3 more"."""
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(map(show, names[:most])) + more


def shown(text: str) -> str:
    """Quote a user's text, cut short enough for a message."""
    return repr(text if len(text) <= 60 else text[:57] + "...")


def listed(names: Sequence[str], most: int = 8) -> str:
    """Quote the first few of a user's names, for a message."""
    return first_few(names, most, shown)


def format_time(time_s: float) -> str:
    """Write a time as a date in UTC, or as seconds if it cannot be a date."""
    if not _FIRST_DATE_S <= time_s <= _END_OF_DATES_S:
        return f"{time_s:,.1f} s".replace(".0 s", " s")
    return f"{datetime.fromtimestamp(time_s, UTC):%Y-%m-%d %H:%M:%S} UTC"


def format_period(since_s: float, until_s: float) -> str:
    return f"{format_time(since_s).removesuffix(' UTC')} to {format_time(until_s)}"


def format_duration(seconds: float) -> str:
    for unit, length in (("h", 3600), ("min", 60)):
        if seconds >= length and not seconds % (length / 4):
            return f"{seconds / length:g} {unit}"
    return f"{seconds:g} s"
