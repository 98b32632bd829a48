"""From the rows of a table to contacts, once it is known which column is which."""

import re
import statistics
from collections.abc import Iterator

import numpy as np
from msgspec import structs

from ...common.wording import counted, format_duration
from ...demand import ReadOptions
from ...demand.log import Indices
from ...planner.arrays import Flags, Floats
from ...tables.body import Body
from ...tables.cells.degrees import look_like_degrees, to_metres
from ...tables.cells.ids import IdColumn
from ...tables.cells.numbers import AmountColumn, NumberColumn, is_number
from ...tables.cells.times import LEAST_UNIX_TIME, SECONDS_PER_DAY, TimeColumn
from ...tables.options import UNITS_PER_SECOND
from ...tables.table import Block, Column, ComputedColumn, InputTable
from ...tables.units import SECONDS, unit_in_title, unit_named, words_in
from ..contacts import RawContacts, merged
from .columns import TraceColumns
from .positions import from_places, from_positions
from .roles import COORDINATE_UNITS, IDS, TIMES

_USUAL_SLOT_S, _LONGEST_SCAN_S = 20.0, 1800
"""The slot of a trace with only one time, and the longest gap between two scans of a contact."""
_ROWS_FOR_GAPS, _ROWS_FOR_TIES = 500_000, 20_000
_MOST_IN_TWO_PLACES = 0.15
"""The share of rows that may give a person a second position at one time, as clocks round."""
_YEAR_2100 = 4_102_444_800
_SECONDS_IN = {"milliseconds": 1e-3, "microseconds": 1e-6, "nanoseconds": 1e-9}
_SECONDS_IN |= {"minutes": 60, "hours": 3600, "days": 86_400}


class TraceRows:
    """All rows of a trace's table, read by the roles of its columns. Making one reads the table."""

    def __init__(self, body: Body, columns: TraceColumns, options: ReadOptions) -> None:
        self._body, self._judge, self._doubts = body, columns.judge, columns.doubts
        self._columns = by_role = columns.with_times_joined(columns.roles)
        self._tables: list[tuple[InputTable, int]] = []
        people = IdColumn("person or place" if "place" in by_role else "person")
        who = [by_role[role][0] for role in IDS if role in by_role]
        days = ComputedColumn(lambda cells: cells.text.unique().to_numpy(zero_copy_only=False))
        lines = ComputedColumn(self._line_numbers)
        others: list[tuple[list[int], Column]] = [(who, people), (who[:1], lines)]
        if "day" in by_role:
            others.append((by_role["day"], days))
        self._values, self._unit = _read_numbers(body, by_role, options, others)
        self._ids, codes = people.finish()
        self._who = codes.reshape(-1, len(who)).T
        is_one_day = next(iter(self._values.values())).max() <= SECONDS_PER_DAY
        if "day" in by_role and is_one_day and len(set(days.finish())) > 1:
            raise body.table.error("the times start again each day; join day and time in a column")
        labels = (f"{r} = {' with '.join(map(body.label, by_role[r]))}" for r in columns.roles)
        used = [column for role in columns.roles for column in by_role[role]]
        self._notes = [", ".join(labels), body.unused(used), people.note]
        if "end" in by_role and _are_durations(*self._values.values()):
            self._judge("the starts look like durations", refuses=not body.names)
        self._reject_faults(lines.finish())

    def __len__(self) -> int:
        return int(self._who.shape[1])

    def meetings(self) -> RawContacts:
        """The contacts in rows that name two people, or a person and a place."""
        (one, other), (start, *ending) = self._who, self._values.values()
        if ending:
            end = ending[0] + start if "duration" in self._values else ending[0]
            if (end - start).max() > 366 * SECONDS_PER_DAY:
                self._judge("a contact lasts for over a year")
            found = RawContacts(self._ids, one, other, start, end, ["intervals"])
        else:
            found = _from_sightings(self._ids, one, other, start)
        if "place" in self._columns:
            found = from_places(self._body.name, found)
        elif _are_two_kinds(self._ids, one, other):
            doubt = "i and j have few ids in common, so j may not be people"
            self._judge(doubt, refuses=not self._body.names)
        return self._described(found)

    def positions(self, range_m: float) -> RawContacts:
        """The contacts of people who are within `range_m` of each other."""
        places, time = self.checked_places(range_m), self._values["t"]
        found = from_positions(self._body.name, self._ids, self._who[0], time, places, range_m)
        return self._described(found)

    def checked_places(self, range_m: float | None) -> Floats:
        """(rows, 2) the positions in metres, once it is judged whether they can be positions."""
        if "latitude" in self._values:
            # A receiver that has no fix yet writes zeros, which would put everyone in one spot.
            degrees = np.hypot(self._values["latitude"], self._values["longitude"])
            if not degrees.all() and degrees.any() and degrees[degrees > 0].min() > 1:
                self._notes.append(f"skipped {counted(int((degrees == 0).sum()), 'row')} at 0, 0")
                self._keep(degrees > 0)
        time, *axes = self._values.values()
        places = to_metres(*axes) if "latitude" in self._values else np.column_stack(axes)
        is_all_in_range = range_m is not None and np.ptp(places, 0).max() < range_m
        if "x" in self._values and is_all_in_range and look_like_degrees(*axes):
            self._judge("x and y look like degrees, and as metres put everyone within range")
        if _share_in_two_places(self._who[0], time, places) > _MOST_IN_TWO_PLACES:
            self._judge("many rows put a person in two places at once", refuses=False)
        return places

    def _line_numbers(self, cells: Block) -> Indices:
        """The lines of a block's rows. Its file is remembered, to name in a later refusal."""
        self._tables.append((cells.table, len(cells.lines)))
        return cells.lines.astype(np.int32)

    def _reject_faults(self, lines: Indices) -> None:
        """Refuse or skip the rows whose faults show only once all values have been read."""
        kept = np.ones(len(lines), dtype=np.bool_)
        for complaint, bad in _faults(self._values):
            first = 0
            for table, count in self._tables:
                rows = slice(first, first := first + count)
                if faulty := lines[rows][bad[rows] & kept[rows]].tolist():
                    table.reject(f"{complaint}; repair it, or set --skip-bad-rows", faulty)
            kept &= ~bad
        self._keep(kept)

    def _keep(self, kept: Flags) -> None:
        """Keep only these rows, and only the ids that occur in them."""
        if not kept.any():
            raise self._body.table.error(f"no row is left: {self._body.skipped}")
        if not kept.all():
            used, who = np.unique(self._who[:, kept], return_inverse=True)
            self._ids = tuple(self._ids[n] for n in used)
            self._who = who.astype(np.int32).reshape(len(self._who), -1)
            self._values = {role: each[kept] for role, each in self._values.items()}

    def _described(self, found: RawContacts) -> RawContacts:
        form, *notes = found.notes
        notes += [f"check the columns, since {doubt}" for doubt in self._doubts]
        return found._replace(notes=[f"{form}, times in {self._unit}", *self._notes, *notes])


def _read_numbers(
    body: Body,
    by_role: dict[str, list[int]],
    options: ReadOptions,
    others: list[tuple[list[int], Column]],
) -> tuple[dict[str, Floats], str]:
    """Read the times, durations and coordinates by role, and say how the times were written.

    Times come first in the result, and are in seconds. The readers in `others` are fed in the same
    pass over the table.
    """
    timed = [role for role in TIMES if role in by_role]
    titles = {role: body.title(columns[0]) for role, columns in by_role.items()}
    # A start and an end share a reader, so that both settle how dates are written.
    has_clock = any(len(by_role[role]) > 1 for role in timed)
    has_two_units = len({_unit_s(titles[role]) for role in timed} - {0}) > 1
    readers: dict[tuple[str, ...], TimeColumn | NumberColumn | AmountColumn] = {}
    scales: dict[str, float] = {}
    clocks = []
    for roles in zip(timed) if has_clock or has_two_units else [tuple(timed)]:
        with_unit, scale = _with_time_unit(body, by_role[roles[0]][0], options)
        clocks.append(TimeColumn(body.table, with_unit, with_clock=len(by_role[roles[0]]) > 1))
        readers[roles] = clocks[-1]
        scales |= dict.fromkeys(roles, scale)
    for role in ("x", "y", "latitude", "longitude"):
        if role in by_role:
            readers[role,] = NumberColumn(role, options.decimal, signed=True)
            scales[role] = _coordinate_scale(titles[role])
    lengths = AmountColumn("duration", options.decimal, title=titles.get("duration", ""))
    if "duration" in by_role:
        readers["duration",] = lengths
    fed = [([n for role in roles for n in by_role[role]], each) for roles, each in readers.items()]
    body.feed([*others, *fed])

    values: dict[str, Floats] = {}
    for roles, reader in readers.items():
        values |= zip(roles, reader.finish().reshape(-1, len(roles)).T, strict=True)
    spelling, scale = clocks[0].spelling, scales[timed[0]]
    if "duration" in values:
        own = unit_named(lengths.unit).scale if lengths.unit else _unit_s(titles["duration"])
        scales["duration"] = own or _SECONDS_IN.get(spelling, scale)
    for role, each in values.items():
        each *= scales[role]
    return values, spelling if scale == 1 else f"units of {format_duration(scale)}"


def _coordinate_scale(title: str) -> float:
    """The factor to metres or degrees, from a unit at the end of a column's name."""
    unit = re.search(rf"({'|'.join(COORDINATE_UNITS)})\W*$", title.lower())
    return COORDINATE_UNITS[unit[1]] if unit else 1.0


def _faults(values: dict[str, Floats]) -> Iterator[tuple[str, Flags]]:
    """Each fault that a row can have, with the rows that have it."""
    start = next(iter(values.values()))
    if 2 * np.count_nonzero(start > 6 * LEAST_UNIX_TIME) > len(start):
        last = values.get("end", start)
        is_far = (start < LEAST_UNIX_TIME) | ((last > _YEAR_2100) & (np.median(last) < _YEAR_2100))
        yield "the time is decades from the others", is_far
    if "end" in values:
        yield "the contact ends before it starts", values["end"] < start
    for role, most in (("latitude", 90), ("longitude", 360)):
        if role in values:
            yield f"the {role} must lie within {most} degrees", np.abs(values[role]) > most


def _with_time_unit(body: Body, column: int, options: ReadOptions) -> tuple[ReadOptions, float]:
    """Settle the unit of a column of times, and return the options to read it with.

    Traces often count seconds from their own start, which a log's reader would take for days. Also
    returns the factor to apply afterwards, if the column's name gives a unit above a second.
    """
    sample, unit_s = list(filter(is_number, body.values(column))), _unit_s(body.title(column))
    unit = options.time_unit or {1 / n: name for name, n in UNITS_PER_SECOND.items()}.get(unit_s)
    # By most rows, so that a stray 0 among milliseconds is a bad row like any other.
    digits = statistics.mode([len(each) * each.isdigit() for each in sample] or [0])
    unit = unit or {13: "ms", 16: "us", 19: "ns"}.get(digits)
    is_small = sample and all(re.fullmatch(r"-?\d{0,8}([.,]\d*)?", each) for each in sample)
    may_be_days = body.names and any(re.search(r"[.,]\d+[1-9]", each) for each in sample)
    if unit is None and is_small and (unit_s or not may_be_days):
        return structs.replace(options, time_unit="s"), unit_s or 1.0
    return structs.replace(options, time_unit=unit), 1.0


def _unit_s(title: str) -> float:
    """The seconds in the unit of time that a column's name gives, or 0 if it gives none."""
    if (unit := unit_in_title(title)).base == SECONDS:
        return unit.scale
    return next((1 / UNITS_PER_SECOND[w] for w in words_in(title) if w in UNITS_PER_SECOND), 0)


def _from_sightings(
    ids: tuple[str, ...], one: Indices, other: Indices, times: Floats
) -> RawContacts:
    """Turn rows with a single time into contacts. Each stands for the slot that ends at its time.

    The slot is the longest step that fits all times. If the times are uneven, it is the typical gap
    between two sightings of a pair. Rare, lone sightings get no length at all.
    """
    steps_ms = np.rint((np.unique(times) - times.min()) * 1000).astype(np.int64)
    slot_s = int(np.gcd.reduce(steps_ms)) / 1000 or _USUAL_SLOT_S
    # The gaps from each sighting to the same again; in a long trace, those of some people.
    some = (one - one[0]) % (len(one) // _ROWS_FOR_GAPS + 1) == 0
    keys = np.unique(one[some] * float(len(ids)) + other[some] + 1j * times[some])
    gaps = np.sort(np.diff(keys.imag)[np.diff(keys.real) == 0].round(3))
    if slot_s <= 1 or slot_s not in gaps:
        # The typical gap is the middle of the largest group that lie within a quarter.
        counts = np.searchsorted(gaps, 1.25 * gaps, side="right") - np.arange(len(gaps))
        if counts.max(initial=0) >= max(len(gaps) / 4, 1 if slot_s < 1 else 3):
            gap_s = float(np.median(gaps[counts.argmax() :][: counts.max()]))
            if slot_s < gap_s <= _LONGEST_SCAN_S:
                # A scan that is up to half a slot late breaks no contact. The offset keeps the
                # sides apart, since the second may be a place.
                one, other, start, end = merged(one, other + len(ids), times - 1.5 * gap_s, times)
                notes = [f"scans about {gap_s:g} s apart"]
                return RawContacts(ids, one, other - len(ids), start + gap_s / 2, end, notes)
        if slot_s > _LONGEST_SCAN_S:
            return RawContacts(ids, one, other, times, times, ["instants"])
    return RawContacts(
        ids, one, other, times - slot_s, times, [f"slots of {format_duration(slot_s)}"]
    )


def _are_durations(start: Floats, end: Floats) -> bool:
    """Whether the starts are mostly short with a long tail, while the ends spread as times do."""
    (low, middle, high), ends = np.percentile(start, [25, 50, 75]), np.percentile(end, [25, 75])
    has_tail = len(start) > 100 and 0 < 10 * middle < start.max()
    return bool(has_tail and 100 * (high - low) < np.ptp(ends) and np.diff(start).min() < 0)


def _share_in_two_places(person: Indices, time: Floats, places: Floats) -> float:
    """The share of the first rows that give a person another position for the same time."""
    rows = np.column_stack([each[:_ROWS_FOR_TIES] for each in (person, time, places)])
    return (len(np.unique(rows, axis=0)) - len(np.unique(rows[:, :2], axis=0))) / len(rows)


def _are_two_kinds(ids: tuple[str, ...], one: Indices, other: Indices) -> bool:
    """Whether two columns share too few ids to be the same people, with enough rows to tell."""
    ones, others = (np.flatnonzero(np.bincount(side)) for side in (one, other))
    if 5 * len(np.intersect1d(ones, others)) >= len(ones):
        return False
    pairs, fewer = np.unique(one.astype(np.int64) * len(ids) + other), min(len(ones), len(others))
    are_numbers = [{ids[n].isdecimal() for n in side} for side in (ones, others)]
    return not set.intersection(*are_numbers) or (fewer > 1 and len(pairs) >= max(5, 1.5 * fewer))
