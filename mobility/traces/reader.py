"""From a source in any form to its contacts. Slots, intervals and positions come as tables."""

import re
from dataclasses import replace

import numpy as np
from msgspec import structs

from ...common.wording import counted, format_duration, format_period
from ...demand import ReadOptions
from ...planner import InputError
from ...planner.arrays import Floats
from ...tables.body import Body
from ...tables.cells.degrees import look_like_degrees, to_metres
from ...tables.cells.ids import IdColumn
from ...tables.cells.numbers import AmountColumn, NumberColumn, is_number
from ...tables.cells.times import TimeColumn
from ...tables.opening import open_body
from ...tables.sources import TableSource, open_files
from ...tables.table import Column, ComputedColumn
from ...tables.units import SECONDS, unit_in_title, unit_named
from ..contacts import MAX_CONTACTS, Contacts, RawContacts, too_many
from . import columns, simulators
from .columns import Roles
from .positions import from_positions

_USUAL_SLOT_S = 20.0


def read_trace(source: TableSource, range_m: float | None, log_options: ReadOptions) -> Contacts:
    """The options describe the log, so only those on spelling and on bad rows carry over."""
    shared = ("encoding", "decimal", "date_order", "time_unit", "skip_bad_rows")
    options = ReadOptions(**{name: getattr(log_options, name) for name in shared})
    with open_files(source) as files:
        if commands := simulators.open_commands(files, options):
            body, grammar = commands
            if grammar is simulators.NS2:
                return _contacts(body, simulators.read_ns2(body, _required_range(range_m, body)))
            _refuse_range(range_m, body)
            return _contacts(body, simulators.read_connections(body, options))
        with open_body(source, options, columns.is_header, columns.preamble, files) as body:
            roles = columns.find_roles(body, has_range=range_m is not None)
            if "other" not in roles:
                found = _read_positions(body, roles, options, _required_range(range_m, body))
            else:
                _refuse_range(range_m, body)
                found = _read_meetings(body, roles, options)
            labels = (f"{role} = {body.label(column)}" for role, column in roles.items())
            found.notes.insert(1, ", ".join(labels))
            return _contacts(body, found)


def _required_range(range_m: float | None, body: Body) -> float:
    if range_m is None:
        raise InputError(
            f"{body.name} holds positions, so say how near two people must be: add --range, in "
            "metres"
        )
    return range_m


def _refuse_range(range_m: float | None, body: Body) -> None:
    if range_m is not None:
        raise InputError(f"--range is for positions, and {body.name} lists contacts; leave it out")


def _contacts(body: Body, found: RawContacts) -> Contacts:
    people, one, other, start, end, notes = found
    if len(one) > MAX_CONTACTS:
        raise too_many(body.name)
    if not (is_pair := one != other).all():
        alone = counted(int(np.count_nonzero(~is_pair)), "contact")
        notes.append(f"skipped {alone} of a person with themselves")
        one, other, start, end = one[is_pair], other[is_pair], start[is_pair], end[is_pair]
    if not len(one):
        count = "1 person" if len(people) == 1 else f"{len(people):,} people"
        raise InputError(f"{body.name} has {count} and no contact ({notes[0]})")
    contacts = Contacts.of(people, one, other, start, end)
    facts = (
        f"{counted(len(contacts.start), 'contact')} among {len(people):,} people, "
        f"{format_period(contacts.since, contacts.until)}"
    )
    return replace(contacts, description=body.describe(facts, notes))


def _read_meetings(body: Body, roles: Roles, options: ReadOptions) -> RawContacts:
    timed = [roles[role] for role in ("time", "start", "end") if role in roles]
    people, time_column = IdColumn("person"), _time_column(body, timed[0], options)
    # Two columns that share a reader share their ids, and the way in which dates are written.
    readers: list[tuple[list[int], Column]] = [([roles["person"], roles["other"]], people)]
    readers.append((timed, time_column))
    if "duration" in roles:
        lengths = AmountColumn("duration", options.decimal, title=body.title(roles["duration"]))
        readers.append(([roles["duration"]], lengths))
    lines = ComputedColumn(lambda cells: cells.lines.astype(np.int32))
    body.feed([*readers, (timed[:1], lines)])
    ids, pairs = people.finish()
    times = time_column.finish()
    form = "intervals"
    if "duration" in roles:
        start, end = times, times + lengths.finish() * unit_named(lengths.unit).scale
    elif "end" in roles:
        start, end = times[0::2], times[1::2]
        if (end < start).any():
            line = int(lines.finish()[np.argmax(end < start)])
            raise body.table.error("the contact ends before it starts; repair it", line)
    else:
        slot_s = _slot_length(times)
        start, end, form = times - slot_s, times, f"slots of {format_duration(slot_s)}"
    notes = [form + _spelling(time_column), people.note]
    return RawContacts(ids, pairs[0::2], pairs[1::2], start, end, notes)


def _read_positions(body: Body, roles: Roles, options: ReadOptions, range_m: float) -> RawContacts:
    people, time_column = IdColumn("person"), _time_column(body, roles["time"], options)
    axes = {role: NumberColumn(role, options.decimal, signed=True) for role in list(roles)[2:]}
    readers: dict[str, Column] = {"time": time_column, "person": people, **axes}
    body.feed([([roles[role]], reader) for role, reader in readers.items()])
    first, second = (axis.finish() for axis in axes.values())
    if "latitude" in roles:
        if np.abs(first).max() > 90 or np.abs(second).max() > 360:
            raise body.table.error(
                "latitudes must lie within 90 degrees, and longitudes within 360"
            )
        places = to_metres(first, second)
    elif look_like_degrees(first, second) and max(np.ptp(first), np.ptp(second)) < range_m:
        raise body.table.error(
            "x and y look like degrees, and as metres would put everyone within range; name the "
            "columns time, person, latitude and longitude"
        )
    else:
        places = np.column_stack([first, second])
    ids, person = people.finish()
    found = from_positions(body.name, ids, person, time_column.finish(), places, range_m)
    return found._replace(notes=[found.notes[0] + _spelling(time_column), people.note])


def _time_column(body: Body, column: int, options: ReadOptions) -> TimeColumn:
    """Traces often count seconds from their own start, which a log's reader would take for days."""
    sample = [each for each in body.values(column) if is_number(each)]
    titled = unit_in_title(body.title(column))
    unit = titled.name if titled.base == SECONDS and titled.name in ("s", "ms") else None
    is_small = all(re.fullmatch(r"-?\d{0,8}([.,]\d*)?", each) for each in sample)
    may_be_days = body.names and not all(each.isdigit() for each in sample)
    if unit is None and is_small and not may_be_days:
        unit = "s"
    return TimeColumn(body.table, structs.replace(options, time_unit=options.time_unit or unit))


def _spelling(times: TimeColumn) -> str:
    return f", times in {times.note.rpartition(', ')[0].removeprefix('Unix ')}"


def _slot_length(times: Floats) -> float:
    """The longest step of which every difference between two times is a multiple."""
    steps_ms = np.rint((np.unique(times) - times.min()) * 1000).astype(np.int64)
    return int(np.gcd.reduce(steps_ms)) / 1000 or _USUAL_SLOT_S
