"""From the rows of a table to contacts, once it is known which column is which."""

import re
import statistics
from collections.abc import Iterator

import numpy as np
from msgspec import structs

from ...common.wording import format_duration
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
from .columns import TIMES, TraceColumns
from .positions import from_places, from_positions

_USUAL_SLOT_S, _LONGEST_SCAN_S = 20.0, 1800
_ROWS_FOR_GAPS = 500_000
_SECONDS_IN = {"milliseconds": 1e-3, "microseconds": 1e-6, "nanoseconds": 1e-9}


class TraceRows:
    """Making one reads the table."""

    def __init__(self, body: Body, columns: TraceColumns, options: ReadOptions) -> None:
        self._body, self._judge, places = body, columns.judge, columns.places(columns.roles)
        self._tables: list[tuple[InputTable, int]] = []
        timed = [role for role in TIMES if role in places]
        options, scale = _with_time_unit(body, places[timed[0]][0], options)
        title = body.title(columns.roles.get("duration", 0))
        people = IdColumn("person or place" if "place" in places else "person")
        lengths = AmountColumn("duration", options.decimal, title=title)
        # Columns that share a reader share their ids, and the way in which dates are written.
        has_clock = any(len(places[role]) > 1 for role in timed)
        numbers: dict[tuple[str, ...], TimeColumn | NumberColumn | AmountColumn] = {
            roles: TimeColumn(body.table, options, with_clock=len(places[roles[0]]) > 1)
            for roles in (zip(timed) if has_clock else [tuple(timed)])
        }
        for role in ("x", "y", "latitude", "longitude"):
            if role in places:
                numbers[role,] = NumberColumn(role, options.decimal, signed=True)
        numbers |= {("duration",): lengths} if "duration" in places else {}
        who = tuple(role for role in ("i", "j", "person", "place") if role in places)
        days = ComputedColumn(lambda cells: cells.text.unique().to_numpy(zero_copy_only=False))
        lines = ComputedColumn(self._line_numbers)
        readers: list[tuple[tuple[str, ...], Column]] = [(who, people), *numbers.items()]
        readers += [(who[:1], lines), *[(("day",), days)] * ("day" in places)]
        body.feed([([n for role in roles for n in places[role]], each) for roles, each in readers])

        self._ids, codes = people.finish()
        self._who = codes.reshape(-1, len(who)).T
        values: dict[str, Floats] = {}
        for roles, reader in numbers.items():
            values |= zip(roles, reader.finish().reshape(-1, len(roles)).T, strict=True)
        spelling = next(iter(numbers.values())).note.rpartition(", ")[0].removeprefix("Unix ")
        for role in timed:
            values[role] *= scale
        if "duration" in values:
            own = unit_named(lengths.unit).scale if lengths.unit else _unit_s(title)
            values["duration"] *= own or _SECONDS_IN.get(spelling, scale)
        is_one_day = values[timed[0]].max() <= SECONDS_PER_DAY
        if "day" in places and is_one_day and len(set(days.finish())) > 1:
            raise body.table.error("the times start again each day; join day and time in a column")
        labels = (f"{r} = {' with '.join(map(body.label, places[r]))}" for r in columns.roles)
        self._times = (
            f", times in {spelling if scale == 1 else 'units of ' + format_duration(scale)}"
        )
        self._notes, self._has_places = [", ".join(labels), people.note], "place" in places
        self._values = values
        self._reject_faults(lines.finish())

    def meetings(self) -> RawContacts:
        """Of two people, or of a person and a place."""
        (one, other), (start, *ending) = self._who, self._values.values()
        if ending:
            end = ending[0] + start if "duration" in self._values else ending[0]
            if (end - start).max() > 366 * SECONDS_PER_DAY:
                self._judge("a contact lasts for over a year")
            found = RawContacts(self._ids, one, other, start, end, ["intervals"])
        else:
            found = _from_sightings(self._ids, one, other, start)
        if self._has_places:
            found = from_places(self._body.name, found)
        elif not self._body.names and _are_two_kinds(self._ids, one, other):
            self._judge("i and j have few ids in common, so j may not be people")
        return self._described(found)

    def positions(self, range_m: float) -> RawContacts:
        time, *axes = self._values.values()
        places = to_metres(*axes) if "latitude" in self._values else np.column_stack(axes)
        if "x" in self._values and look_like_degrees(*axes) and np.ptp(places, 0).max() < range_m:
            self._judge("x and y look like degrees, and as metres put everyone within range")
        found = from_positions(self._body.name, self._ids, self._who[0], time, places, range_m)
        return self._described(found)

    def _line_numbers(self, cells: Block) -> Indices:
        self._tables.append((cells.table, len(cells.lines)))
        return cells.lines.astype(np.int32)

    def _reject_faults(self, lines: Indices) -> None:
        """Those that show only after reading. Raises, unless bad rows are skipped."""
        body, kept = self._body, np.ones(len(lines), dtype=np.bool_)
        note = body.notes.index(str(body.table.bad_rows or ""))
        for complaint, bad in _faults(self._values):
            first = 0
            for table, count in self._tables:
                rows = slice(first, first := first + count)
                if faulty := lines[rows][bad[rows] & kept[rows]].tolist():
                    table.reject(f"{complaint}; repair it, or set --skip-bad-rows", faulty)
            kept &= ~bad
        body.notes[note] = str(body.table.bad_rows or "")
        if not kept.any():
            raise body.table.error(f"no row is left: {body.notes[note]}")
        if not kept.all():
            used, who = np.unique(self._who[:, kept], return_inverse=True)
            self._ids, self._who = (
                tuple(self._ids[n] for n in used),
                who.astype(np.int32).reshape(len(self._who), -1),
            )
            self._values = {role: each[kept] for role, each in self._values.items()}

    def _described(self, found: RawContacts) -> RawContacts:
        return found._replace(notes=[found.notes[0] + self._times, *self._notes, *found.notes[1:]])


def _faults(values: dict[str, Floats]) -> Iterator[tuple[str, Flags]]:
    start = next(iter(values.values()))
    if 2 * np.count_nonzero(start > 6 * LEAST_UNIX_TIME) > len(start):
        yield "the time is decades before the others", start < LEAST_UNIX_TIME
    if "end" in values:
        yield "the contact ends before it starts", values["end"] < start
    for role, most in (("latitude", 90), ("longitude", 360)):
        if role in values:
            yield f"the {role} must lie within {most} degrees", np.abs(values[role]) > most


def _with_time_unit(body: Body, column: int, options: ReadOptions) -> tuple[ReadOptions, float]:
    """Traces often count seconds from their own start, which a log's reader would take for days.

    Also returns the factor for a title's unit that is longer than a second.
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
    """The unit of time that a column's name gives, or 0."""
    if (unit := unit_in_title(title)).base == SECONDS:
        return unit.scale
    return next((1 / UNITS_PER_SECOND[w] for w in words_in(title) if w in UNITS_PER_SECOND), 0)


def _from_sightings(
    ids: tuple[str, ...], one: Indices, other: Indices, times: Floats
) -> RawContacts:
    """Each stands for the slot that ends with it."""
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


def _are_two_kinds(ids: tuple[str, ...], one: Indices, other: Indices) -> bool:
    """Whether two columns share too few ids to be the same people, with enough rows to tell."""
    ones, others = (np.flatnonzero(np.bincount(side)) for side in (one, other))
    if 5 * len(np.intersect1d(ones, others)) >= len(ones):
        return False
    pairs, fewer = np.unique(one.astype(np.int64) * len(ids) + other), min(len(ones), len(others))
    are_numbers = [{ids[n].isdecimal() for n in side} for side in (ones, others)]
    return not set.intersection(*are_numbers) or (fewer > 1 and len(pairs) >= max(5, 1.5 * fewer))
