"""Amounts of data or of time, as people write them: 8GB, 1.5 MiB, 90min, 1h30m, 00:04:31."""

import math
import re
from typing import NamedTuple

from ..common.errors import InputError

BYTES, SECONDS = "B", "s"


class Unit(NamedTuple):
    """A unit of data or of time."""

    name: str
    base: str
    """What the unit measures: BYTES or SECONDS, or "" for a bare number."""
    scale: float
    """The bytes or seconds in one of this unit."""


NO_UNIT = Unit("", "", 1.0)

_TIME_WORDS = {
    ("ms", 1e-3): "ms msec millis millisecond milliseconds",
    ("s", 1): "s sec secs second seconds",
    ("min", 60): "m min mins minute minutes",
    ("h", 3600): "h hr hrs hour hours",
    ("d", 86_400): "d day days",
}
_UNITS = {word: Unit(BYTES, BYTES, 1) for word in ("b", "byte", "bytes")}
for _power, _prefix in enumerate(("kilo", "mega", "giga", "tera"), start=1):
    for _ending in ("", "b", "byte", "bytes", f"{_prefix[1:]}byte", f"{_prefix[1:]}bytes"):
        _UNITS[_prefix[0] + _ending] = Unit(f"{_prefix[0].upper()}B", BYTES, 1000**_power)
    for _ending in ("i", "ib"):
        _UNITS[_prefix[0] + _ending] = Unit(f"{_prefix[0].upper()}iB", BYTES, 1024**_power)
for (_name, _scale), _words in _TIME_WORDS.items():
    _UNITS |= dict.fromkeys(_words.split(), Unit(_name, SECONDS, _scale))

_WITH_UNIT = re.compile(r"([-+]?[0-9.,][0-9.,'\s]*?(?:[eE][-+]?[0-9]+)?)\s*([a-zA-Z]+)\.?")
_CLOCK = re.compile(r"(?:(\d+) days?,? )?(?:(\d+):(?=[0-5]?\d:))?(\d+):([0-5]\d(?:[.,]\d+)?)")
_PART = r"(\d+(?:\.\d+)?)\s*([a-z]+)[\s,]*"


def unit_named(word: str) -> Unit:
    """The unit that a word stands for, or NO_UNIT. Case matters only in M (MB) and m (minutes)."""
    return _UNITS.get("mb" if word == "M" else word.lower(), NO_UNIT)


def words_in(title: str) -> list[str]:
    """The words of a column's name, split at capitals and at all that is no letter."""
    return re.findall(r"[KMGT]iB|[A-Z]?[a-z]+|[A-Z]+(?![a-z])", title)


def unit_in_title(title: str) -> Unit:
    """The unit that a column's name gives, as in `size_mb`, `Length (min)` or `bytesSent`."""
    words = words_in(title)
    units = (unit_named(word) for word in reversed(words) if len(word) > 1 or word in "sh")
    return next((unit for unit in units if unit.base), NO_UNIT)


def split_amount(text: str, own: Unit = NO_UNIT) -> tuple[str, Unit]:
    """Split an amount into its number, still as text, and its unit.

    A clock or a sum such as 1h30m is 1 of a unit of that length. 4:31 is minutes and seconds,
    unless the amount's `own` unit is hours. Text that is no amount comes back whole, with NO_UNIT.
    """
    if (simple := _WITH_UNIT.fullmatch(text)) and (unit := unit_named(simple[2])).base:
        return simple[1], unit
    if clock := _CLOCK.fullmatch(text):
        days, hours, minutes, rest = (float(each.replace(",", ".")) for each in clock.groups("0"))
        seconds = ((days * 24 + hours) * 60 + minutes) * 60 + rest
        return "1", Unit("", SECONDS, seconds * (60 if own.name == "h" and not clock[2] else 1))
    spelled = re.sub(r"^p(?:(\d+d)t?|t)", r"\1", text.lower())  # ISO 8601, as in PT4M31S.
    if re.fullmatch(f"(?:{_PART})+", spelled):
        parts = [(float(number), unit_named(word)) for number, word in re.findall(_PART, spelled)]
        if all(unit.base == SECONDS for _, unit in parts):
            return "1", Unit("", SECONDS, sum(number * unit.scale for number, unit in parts))
    return text, NO_UNIT


def unit_of(text: str | float) -> str:
    """What an amount measures: BYTES or SECONDS, or "" for a bare number."""
    return split_amount(str(text).strip())[1].base


def parse_amount(text: str | float, unit: str = "", name: str = "the amount") -> float:
    """An option's value in `unit`, or else in bytes or seconds. A bare number stays as it is."""
    wanted = unit_named(unit)
    number, given = split_amount(str(text).strip(), wanted)
    try:
        value = float(number)
    except ValueError:
        value = math.nan
    if not 0 <= value < math.inf:
        examples = {BYTES: "500MB or 8GB", SECONDS: "90s or 1h"}.get(wanted.base, "8GB or 90min")
        raise InputError(f"{name} must be an amount such as {examples}, not {text!r}")
    if given.base and wanted.base and given.base != wanted.base:
        kind = "data" if wanted.base == BYTES else "time"
        raise InputError(f"{name} must be an amount of {kind} (in {wanted.name}), not {text!r}")
    return value * given.scale / wanted.scale if given.base else value
