"""The tables that a job's options name. Every job reads them here, each one once."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial
from hashlib import sha256
from typing import Any, TypeVar

from msgspec import json, structs

from ..common.errors import InputError, require_range
from ..common.options import flag_of
from ..common.phases import phase
from ..demand import Log, Member, read_log
from ..demand.reading import described_members
from ..demand.sizes import Sizes, read_sizes
from ..mobility.contacts import TRACE_VERSION, Contacts
from ..mobility.movement import Movement
from ..tables.options import SECONDS_PER_UNIT, ReadOptions
from ..tables.units import parse_amount
from .options import DEADLINE, NO_FILE, InputSettings

Groups = Mapping[str, Sequence[Member]]
"""Each cluster's members, by its name."""
_Timed = TypeVar("_Timed", Log, Contacts)


class Inputs:
    """A job's log, members, trace and sizes, each read when it is first asked for.

    `tables` are those that the caller passed, by key. They stand in for the settings' paths. A
    resumed job also gives the `trace_version` that it began with.
    """

    def __init__(
        self,
        settings: InputSettings,
        tables: Mapping[str, Any] = {},
        trace_version: int = TRACE_VERSION,
    ) -> None:
        self._settings, self._tables = settings, tables
        self._trace_version = min(trace_version, TRACE_VERSION)
        self._sizes: dict[object, Sizes] = {}

    def source(self, key: str) -> Any:
        """The table that an option names, not yet read, or None if the option is not set."""
        path = getattr(self._settings, key, None)
        if key not in self._tables and path == NO_FILE:
            raise InputError(f"this run's {key} was not one file; pass it again to resume")
        return self._tables.get(key, path)

    @cached_property
    def log(self) -> Log | None:
        if (source := self.source("log")) is None:
            return None
        with phase("Reading the log"):
            return self._read_timed(partial(read_log, source))

    @property
    def groups(self) -> Groups | None:
        return self._members[0]

    @property
    def notes_on_members(self) -> list[str]:
        """The line on how the members were read, if they are a table."""
        return list(filter(None, self._members[1:]))

    @cached_property
    def _members(self) -> tuple[Groups | None, str]:
        source = self.source("members")
        return (None, "") if source is None else described_members(source, self._settings.reading)

    def movement(self, point: InputSettings | None = None) -> Movement | None:
        """The trace with its deadline, which a `point` of a study may set for itself."""
        if self.source("contacts") is None:
            return None
        deadline = (point or self._settings).deadline
        deadline_s = parse_amount(DEADLINE if deadline is None else deadline, "s", "--deadline")
        movement = Movement(self._contacts, deadline_s)
        if not self._settings.reading.accepts("short-trace"):
            movement.require_longer_than_deadline()
        return movement

    def sizes(self, point: InputSettings | None = None) -> Sizes | None:
        """The files' sizes with the capacity and segment, which a `point` of a study may set."""
        settings = point or self._settings
        if settings.capacity is None:
            return None
        if (key := (settings.capacity, settings.segment)) not in self._sizes:
            self._sizes[key] = read_sizes(self.source("sizes"), self.log, *key, settings.reading)
        return self._sizes[key]

    def digests(self, point: InputSettings | None = None) -> dict[str, str]:
        """A digest of each table as it was parsed, by which a resumed job knows it again."""
        digests = {}
        if self.log:
            digests["log"] = self.log.digest
        if self.groups:
            digests["members"] = sha256(json.encode(self.groups, enc_hook=float)).hexdigest()
        if sizes := self.sizes(point):
            digests["sizes"] = sizes.digest
        if self.source("contacts") is not None:
            digests["contacts"] = self._contacts.digest
        return digests

    @cached_property
    def _contacts(self) -> Contacts:
        from ..mobility.traces.reader import read_trace

        settings = self._settings
        range_m = None if settings.range is None else _metres(settings.range)
        read = partial(
            read_trace, self.source("contacts"), range_m, columns=settings.contact_columns
        )
        with phase("Reading the trace"):
            contacts = self._read_timed(read)
        return replace(contacts, version=self._trace_version)

    def _read_timed(self, read: Callable[[ReadOptions], _Timed]) -> _Timed:
        """Read the log or the trace, which share the options on times.

        In a job with both, --time-format or a --time-unit above a second may be meant for the other
        table. So a table that cannot be read with such an option is read without it, and says so.
        """
        options = self._settings.reading
        try:
            return read(options)
        except InputError:
            if self.source("log") is None or self.source("contacts") is None:
                raise
            keys = ["time_format"] * bool(options.time_format)
            keys += ["time_unit"] * (options.time_unit in SECONDS_PER_UNIT)
            for key in keys:
                with suppress(InputError):
                    table = read(structs.replace(options, **{key: None}))
                    note = f"{flag_of(key)} does not fit this table, so it was not applied."
                    return replace(table, description=f"{table.description} {note}")
            raise


def changed_inputs(stored: Mapping[str, str], now: Mapping[str, str]) -> str | None:
    """Say which of two jobs' `Inputs.digests` differ, if any does."""
    changed = sorted(key for key in {*stored, *now} if stored.get(key) != now.get(key))
    return f"its {' and '.join(changed)} changed, in content or in reading" if changed else None


def _metres(text: str | float) -> float:
    try:
        metres = float(str(text).strip().removesuffix("m"))
    except ValueError:
        raise InputError(f"--range must be a number of metres, not {text!r}") from None
    require_range("--range", metres, 0.001, 10**6)
    return metres
