"""Times that are written in the `strptime` pattern of --time-format."""

import math
import re
from datetime import UTC, datetime

import numpy as np

from ...common.wording import shown
from ...planner.arrays import Floats
from ..table import Block
from .zones import seconds_east

_ASSUMED_YEAR = 2000
"""The year of times that give none. It is a leap year, so that every day exists."""


class TimeFormat:
    """A `strptime` pattern that reads a time alike on every machine.

    Python's own `%Z` knows only the machine's zone, and ignores even that. Here it takes the names
    that any other time may carry.
    """

    def __init__(self, pattern: str) -> None:
        self.pattern = pattern
        directives = set(re.findall("%(.)", pattern))
        self.has_year = not directives.isdisjoint("YyGcx")
        self._has_zone_name = "Z" in directives

    def fits(self, text: str) -> bool:
        return not math.isnan(self.seconds(text))

    def seconds(self, text: str) -> float:
        """The Unix time of a cell, or NaN if the cell does not fit the pattern."""
        pattern = self.pattern
        if not self.has_year:
            text, pattern = f"{text} {_ASSUMED_YEAR}", f"{pattern} %Y"
        for zone in re.findall("[A-Za-z]+", text) if self._has_zone_name else [""]:
            try:
                time = datetime.strptime(text, pattern.replace("%Z", zone) if zone else pattern)
            except ValueError:
                continue
            offset = time.utcoffset()
            east = seconds_east(zone, None if offset is None else offset.total_seconds())
            if east is not None:
                return time.replace(tzinfo=UTC).timestamp() - east
        return math.nan


class FormattedTimes:
    """Gathers a column of times that all fit one pattern, as Unix seconds."""

    def __init__(self, pattern: str) -> None:
        self._format = TimeFormat(pattern)
        self._blocks: list[Floats] = []
        self.note = f"dates as {shown(pattern)}"
        if not self._format.has_year:
            self.note += f", taken to be of {_ASSUMED_YEAR}"

    def check(self, cells: Block) -> None:
        self._seconds(cells)

    def add(self, cells: Block) -> None:
        self._blocks.append(self._seconds(cells))

    def finish(self) -> Floats:
        return np.concatenate(self._blocks)

    def _seconds(self, cells: Block) -> Floats:
        seconds = cells.each_distinct(self._format.seconds, np.float64)
        if (bad := np.isnan(seconds)).any():
            complaint = f"does not fit --time-format {self._format.pattern!r}"
            raise cells.error(bad, "the time", f"{complaint}; repair it, or change the pattern")
        return seconds
