"""Slots, intervals and positions: the forms that are tables."""

import re

import numpy as np
from msgspec.structs import replace

from ...common.wording import format_duration
from ...demand import ReadOptions
from ...demand.learning.views import Indices
from ...planner.arrays import Floats
from ...tables.body import Body, Column
from ...tables.cells.degrees import look_like_degrees, to_metres
from ...tables.cells.ids import IdColumn
from ...tables.cells.numbers import AmountColumn, NumberColumn, is_number
from ...tables.cells.times import TimeColumn
from ...tables.table import Block
from ...tables.units import SECONDS, unit_in_title, unit_named
from ..contacts import RawContacts
from .columns import Roles
from .positions import from_fixes

_USUAL_SLOT_S = 20.0


def read_meetings(body: Body, roles: Roles, options: ReadOptions) -> RawContacts:
    timed = [roles[role] for role in ("time", "start", "end") if role in roles]
    people, time_column = IdColumn("person"), _time_column(body, timed[0], options)
    # Two columns that share a reader share their ids, and the way in which dates are written.
    readers: list[tuple[list[int], Column]] = [([roles["person"], roles["other"]], people)]
    readers.append((timed, time_column))
    if "duration" in roles:
        title = body.names[roles["duration"]] if body.names else ""
        lengths = AmountColumn("duration", options.decimal, title=title)
        readers.append(([roles["duration"]], lengths))
    lines = feed(body, readers)
    ids, pairs = people.finish()
    times = time_column.finish()
    form = "intervals"
    if "duration" in roles:
        start, end = times, times + lengths.finish() * unit_named(lengths.unit).scale
    elif "end" in roles:
        start, end = times[0::2], times[1::2]
        if (end < start).any():
            line = int(np.concatenate(lines)[np.argmax(end < start)])
            raise body.table.error("the contact ends before it starts; repair it", line)
    else:
        slot_s = _slot_length(times)
        start, end, form = times - slot_s, times, f"slots of {format_duration(slot_s)}"
    notes = [form + _spelling(time_column), people.note]
    return RawContacts(ids, pairs[0::2], pairs[1::2], start, end, notes)


def read_positions(body: Body, roles: Roles, options: ReadOptions, range_m: float) -> RawContacts:
    people, time_column = IdColumn("person"), _time_column(body, roles["time"], options)
    axes = {role: NumberColumn(role, options.decimal, signed=True) for role in list(roles)[2:]}
    readers: dict[str, Column] = {"time": time_column, "person": people, **axes}
    body.feed([(roles[role], reader) for role, reader in readers.items()])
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
    found = from_fixes(body.name, ids, person, time_column.finish(), places, range_m)
    return found._replace(notes=[found.notes[0] + _spelling(time_column), people.note])


def feed(body: Body, readers: list[tuple[list[int], Column]]) -> list[Indices]:
    """Give each reader the cells of its columns, row by row. Returns the rows' line numbers."""
    stops = np.cumsum([len(columns) for columns, _ in readers]).tolist()

    def parts(block: Block) -> list[tuple[Column, Block]]:
        return [
            (reader, block.columns(stop - len(columns), stop))
            for (columns, reader), stop in zip(readers, stops, strict=True)
        ]

    def check(block: Block) -> None:
        for reader, cells in parts(block):
            reader.check(cells)

    lines = []
    for block in body.blocks([column for columns, _ in readers for column in columns], check):
        lines.append(block.lines.astype(np.int32))
        for reader, cells in parts(block):
            reader.add(cells)
    return lines


def _time_column(body: Body, column: int, options: ReadOptions) -> TimeColumn:
    """Traces often count seconds from their own start, which a log's reader would take for days."""
    sample = [each for each in body.values(column) if is_number(each)]
    titled = unit_in_title(body.names[column] if body.names else "")
    unit = titled.name if titled.base == SECONDS and titled.name in ("s", "ms") else None
    is_small = all(re.fullmatch(r"-?\d{0,8}([.,]\d*)?", each) for each in sample)
    may_be_days = body.names and not all(each.isdigit() for each in sample)
    if unit is None and is_small and not may_be_days:
        unit = "s"
    return TimeColumn(body.table, replace(options, time_unit=options.time_unit or unit))


def _spelling(times: TimeColumn) -> str:
    return f", times in {times.note.rpartition(', ')[0].removeprefix('Unix ')}"


def _slot_length(times: Floats) -> float:
    """The longest step of which every difference between two times is a multiple."""
    steps_ms = np.rint((np.unique(times) - times.min()) * 1000).astype(np.int64)
    return int(np.gcd.reduce(steps_ms)) / 1000 or _USUAL_SLOT_S
