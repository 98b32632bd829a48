"""Times as they stand in a message."""

from datetime import UTC, datetime

_FIRST_DATE_S = 1e8
"""1973. Smaller times count from the start of a trace or a simulation."""


def moment(time_s: float) -> str:
    if time_s < _FIRST_DATE_S:
        return f"{time_s:,.1f} s".replace(".0 s", " s")
    return f"{datetime.fromtimestamp(time_s, UTC):%Y-%m-%d %H:%M:%S} UTC"


def period(since_s: float, until_s: float) -> str:
    return f"{moment(since_s).removesuffix(' UTC')} to {moment(until_s)}"


def duration(seconds: float) -> str:
    for unit, length in (("h", 3600), ("min", 60)):
        if seconds >= length and not seconds % (length / 4):
            return f"{seconds / length:g} {unit}"
    return f"{seconds:g} s"
