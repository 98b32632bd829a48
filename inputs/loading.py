"""The tables that a job's options name. Every job reads them here, each one once."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

from ..common.errors import InputError, require_range
from ..common.phases import phase
from ..demand import Log, Member, read_log, read_members
from ..demand.sizes import Sizes, read_sizes
from ..mobility.contacts import Contacts
from ..mobility.movement import Movement
from ..tables.options import NO_COLUMN
from ..tables.units import parse_amount
from .options import DEADLINE, NO_FILE, InputSettings

Groups = Mapping[str, Sequence[Member]]
"""Each cluster's members, by its name."""


class Inputs:
    """`tables` are those that the caller passed, by key. They stand in for the settings' paths."""

    def __init__(self, settings: InputSettings, tables: Mapping[str, Any] = {}) -> None:
        self._settings, self._tables = settings, tables
        self._sizes: dict[object, Sizes] = {}

    def source(self, key: str) -> Any:
        path = getattr(self._settings, key, None)
        if key not in self._tables and path == NO_FILE:
            raise InputError(f"this run's {key} was not one file; pass it again to resume")
        return self._tables.get(key, path)

    @cached_property
    def log(self) -> Log | None:
        if (source := self.source("log")) is None:
            return None
        with phase("Reading the log"):
            return read_log(source, self._settings.reading)

    @cached_property
    def groups(self) -> Groups | None:
        source = self.source("members")
        return None if source is None else read_members(source, self._settings.reading)

    def movement(self, point: InputSettings | None = None) -> Movement | None:
        """The trace. A `point` of a study may have a deadline of its own."""
        if self.source("contacts") is None:
            return None
        deadline = (point or self._settings).deadline
        deadline_s = parse_amount(DEADLINE if deadline is None else deadline, "s", "--deadline")
        return Movement(self._contacts, deadline_s)

    def sizes(self, point: InputSettings | None = None) -> Sizes | None:
        """A `point` of a study may have a capacity and a segment of its own."""
        settings = point or self._settings
        if settings.capacity is None:
            if settings.reading.size_column not in (None, NO_COLUMN):
                raise InputError("--size-column needs --capacity; add it")
            return None
        if (key := (settings.capacity, settings.segment)) not in self._sizes:
            self._sizes[key] = read_sizes(self.source("sizes"), self.log, *key, settings.reading)
        return self._sizes[key]

    @cached_property
    def _contacts(self) -> Contacts:
        from ..mobility.traces.reader import read_trace

        range_m = None if self._settings.range is None else _metres(self._settings.range)
        with phase("Reading the trace"):
            return read_trace(self.source("contacts"), range_m, self._settings.reading)


def _metres(text: str | float) -> float:
    try:
        metres = float(str(text).strip().removesuffix("m"))
    except ValueError:
        raise InputError(f"--range must be a number of metres, not {text!r}") from None
    require_range("--range", metres, 0.001, 10**6)
    return metres
