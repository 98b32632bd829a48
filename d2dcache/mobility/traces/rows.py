"""From the rows of a table to contacts, once it is known which column is which."""

import re

import numpy as np

from ...common.wording import counted, format_duration, listed
from ...demand.log import Indices
from ...planner.arrays import Floats
from ...tables.body import NUMBERS, Body
from ...tables.cells.coordinates import in_metres, read_coordinates
from ...tables.cells.ids import Ids, require_ids
from ...tables.cells.numbers import read_amounts
from ...tables.cells.times import UNIT_NAMES, in_seconds, read_times
from ...tables.options import UNITS_PER_SECOND
from ...tables.rows import Cells, Rows
from ...tables.units import SECONDS, unit_in_title, words_in
from ..contacts import RawContacts, merged
from .columns import unclear
from .positions import from_positions
from .roles import COORDINATE_UNITS, IDS

_USUAL_SLOT_S, _LONGEST_SCAN_S = 20.0, 1800
"""The slot of a trace with only one time, and the longest gap between two scans of a contact."""
_ROWS_FOR_GAPS = 500_000
_OPEN_END = r"(?i)^(?:-1(?:[.,]0*)?|inf|infinity)$"


def read_rows(body: Body, columns: dict[str, list[int]]) -> tuple[Rows, str]:
    """Read all but the ids, and say how the times were written. The first time becomes "start"."""
    columns = {"start" if role == "t" else role: each for role, each in columns.items()}
    rows, titles = body.read(columns), {role: body.title(each[0]) for role, each in columns.items()}
    require_ids(rows, *IDS)
    unit = body.options.time_unit or _unit_in(titles["start"])
    # Traces often count seconds from their own start, which a log's reader would take for days.
    first = body.values(columns["start"][0])
    may_be_days = body.names and any(re.search(r"[.,]\d+[1-9]", each) for each in first)
    unit = unit or ("s" if body.kind(columns["start"][0]) in NUMBERS and not may_be_days else None)
    if "end" in rows:
        spelling = _read_periods(rows, unit, body.options.time_unit or _unit_in(titles["end"]))
        rows.reject(rows.array("end") < rows.array("start"), "the contact ends before it starts")
    else:
        spelling = read_times(rows, "start", unit)
    if "duration" in rows:
        own = read_amounts(rows, "duration", titles["duration"])
        unit = own.name if own.base == SECONDS else _unit_in(titles["duration"])
        unit = unit or {name: each for each, name in UNIT_NAMES.items()}.get(spelling, "s")
        rows["duration"].values = in_seconds(rows["duration"].values, unit)
    ending = re.compile(rf"({'|'.join(COORDINATE_UNITS)})\W*$", re.IGNORECASE).search
    units = {role: found[1].lower() for role in titles if (found := ending(titles[role]))}
    read_coordinates(rows, {role: COORDINATE_UNITS[unit] for role, unit in units.items()})
    return rows, spelling


def _read_periods(rows: Rows, unit: str | None, end_unit: str | None) -> str:
    """Read starts and ends. An open end gets its start, and is marked in the role "is open"."""
    start, end = rows["start"], rows["end"]
    is_open = end.match(_OPEN_END)[end.codes] & ~start.match("^-")[start.codes]
    rows["is open"] = Cells(np.array([False, True]), is_open.astype(np.int32))
    rows["end"] = both = Cells.beside(start, end)
    start.codes, end.codes = both.codes.T  # So that their own are freed.
    end.codes[is_open] = start.codes[is_open]
    if end_unit not in (None, unit):
        both.codes = both.codes[:, 1]
        read_times(rows, "end", end_unit)
        return read_times(rows, "start", unit)
    spelling = read_times(rows, "end", unit)  # Side by side, both settle how dates are written.
    rows["start"], rows["end"] = (Cells(both.values, codes) for codes in both.codes.T)
    return spelling


def meetings(body: Body, rows: Rows, is_guess: bool) -> RawContacts:
    """The contacts in rows that name two people, or a person and a place.

    If the columns are a guess from their places, all rows must bear that out.
    """
    people = Ids.of(Cells.beside(*(rows.pop(role) for role in IDS if role in rows)))
    ids, (one, other), start = people.ids, people.positions.T, rows.array("start")
    body.notes.append(people.note("id"))
    if "duration" in rows:
        found = RawContacts(ids, one, other, start, start + rows.array("duration"), ["intervals"])
    elif "end" in rows:
        end, is_open = rows.array("end"), rows.array("is open")
        if is_guess and len(end) > 20 and 4 * np.median(end - start) > end.max() - start.min():
            raise unclear(body, "as `i j start end`, most contacts would fill much of the trace")
        if is_open.any():
            end[is_open] = end.max()
            body.notes.append(f"{counted(int(is_open.sum()), 'contact')} still up at the end")
        found = RawContacts(ids, one, other, start, end, ["intervals"])
    else:
        found = _from_sightings(ids, one, other, start)
    rows.clear()
    if is_guess and _are_two_kinds(ids, one, other):
        raise unclear(body, "i and j have few ids in common, so j may not be people")
    return found


def positions(body: Body, rows: Rows, range_m: float, is_simulated: bool) -> RawContacts:
    """The contacts of people who are within `range_m` of each other."""
    if "latitude" in rows:
        # A receiver that has no fix yet writes zeros, which would put everyone in one spot.
        degrees = np.hypot(rows.array("latitude"), rows.array("longitude"))
        if not degrees.all() and degrees.any() and degrees[degrees > 0].min() > 1:
            body.notes.append(f"skipped {counted(int((degrees == 0).sum()), 'row')} at 0, 0")
            rows.keep(degrees > 0)
    (ids, person), time, accepts = Ids.of(rows["person"]), rows.array("start"), body.options.accepts
    stay = is_simulated or accepts("standing")
    axes = ("longitude", "latitude") if "latitude" in rows else ("x", "y")
    places = in_metres(rows, *map(rows.array, axes))
    once = person[(time == time.min()) & (np.bincount(person)[person] == 1)]
    if len(once) and "x" in rows and not (stay or accepts("leaving")):
        raise body.table.error(
            f"there is a position only at the start for {listed([ids[n] for n in once], 3)}; set "
            "--accept standing if people stay where they were last put, or --accept leaving if "
            "they are gone after their last position"
        )
    rows.clear()
    return from_positions(body.name, ids, person, time, places, range_m, stay)


def _unit_in(title: str) -> str | None:
    """The unit of time that a column's name gives, as --time-unit spells it."""
    if (unit := unit_in_title(title)).base == SECONDS:
        return unit.name
    return next((word for word in words_in(title) if word in UNITS_PER_SECOND), None)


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


def _are_two_kinds(ids: tuple[str, ...], one: Indices, other: Indices) -> bool:
    """Whether two columns share too few ids to be the same people, with enough rows to tell."""
    ones, others = (np.flatnonzero(np.bincount(side)) for side in (one, other))
    if 5 * len(np.intersect1d(ones, others)) >= len(ones):
        return False
    pairs, fewer = np.unique(one.astype(np.int64) * len(ids) + other), min(len(ones), len(others))
    are_numbers = [{ids[n].isdecimal() for n in side} for side in (ones, others)]
    return not set.intersection(*are_numbers) or (fewer > 1 and len(pairs) >= max(5, 1.5 * fewer))
