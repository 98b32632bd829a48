"""Which column of a trace is which: as --contact-columns says, by name, or by a fixed layout."""

import re

import numpy as np

from ...common.errors import InputError
from ...planner.arrays import Floats
from ...tables.body import IDS, NUMBERS, TIMES, Body
from . import roles as names
from .roles import FORMS, INTERVALS, POSITIONS, ROLES, SCANS, SLOTS, STATES, Form, Roles, assigned

_ADVICE = (
    f"Name the columns in order, such as --contact-columns i,j,skip,t; the names are "
    f"{', '.join(ROLES)}"
)


def unclear(body: Body, doubt: str) -> InputError:
    return body.unclear(doubt, _ADVICE)


def trace_columns(body: Body, given: list[str], wants_positions: bool) -> dict[str, list[int]]:
    """The columns of each role: two for a day with its time of day, and otherwise one."""
    if len(given) > len(body.columns):
        raise unclear(body, "--contact-columns names more columns than there are")
    named = names.named_columns(body.names or [])
    if given:
        places = list(zip(body.columns, given, strict=False))
        named = {role: [n for n, each in places if each == role] for role in ROLES}
    if given or body.names:
        # A person, a place and one time may be a scan, or the start of a stay of any length.
        forms = [form for form in POSITIONS * wants_positions + FORMS if given or form != SCANS]
        roles = next((each for n in forms if len(each := assigned(n, named)) == len(n)), {})
    else:
        roles = _by_layout(body, wants_positions)
    if not roles:
        if body.names:
            raise unclear(body, "the header does not say who met whom, or was where, and when")
        layouts = "`t i j` or `i j start end`; for `t person x y`, add --range"
        raise unclear(body, f"there is no header, and the columns are not clearly {layouts}")
    columns = {role: [column] for role, column in roles.items()}
    for role in filter(roles.__contains__, names.TIMES):
        others = named.get("finer", []) * (role == "t")
        if not (body.names or given):  # Then only a time of day goes on from the column before it.
            others = [n for n in body.columns if n == roles[role] + 1 and body.kind(n) == "clock"]
        free = [n for n in named[role] + others if n not in roles.values()]
        columns[role] = _with_day(body, [roles[role], *free], named.get("day", []))
    if body.names and not given:
        _check_names(body, columns, named)
    return columns


def _with_day(body: Body, rivals: list[int], titled: list[int]) -> list[int]:
    """The finest of the columns that could hold a time, after its day if it is a time of day."""
    finer = [n for n in rivals if body.kind(n) not in ("day", "word", "")]
    time = next((n for n in finer if n not in titled or body.kind(n) in TIMES), (finer + rivals)[0])
    days = [n for n in (*rivals, *body.columns) if body.kind(n) == "day"]
    return [days[0], time] if days and body.kind(time) == "clock" else [time]


def _check_names(body: Body, columns: dict[str, list[int]], named: dict[str, list[int]]) -> None:
    """Refuse a reading by names if its people are no ids, or an unused column changes its sense."""
    for role in ("i", "j"):
        if role in columns and body.kind(columns[role][0]) == "decimal":
            raise unclear(body, f"{body.label(*columns[role])} holds no ids of people")
    time = next(columns[role][-1] for role in names.TIMES if role in columns)
    is_sighting = columns.keys().isdisjoint({"end", "duration", "x", "latitude"})
    for n in (n for n in body.columns if not any(n in each for each in columns.values())):
        if is_sighting and len(set(body.values(n))) == 2 and body.mostly(n, STATES.fullmatch):
            raise body.table.error(
                f"{body.label(n)} says when contacts begin and end; give each contact one row with "
                "its start and end, or write events such as `10.5 CONN 1 2 up`"
            )
        if "place" in columns and n in named["area"] and body.varies(n, by=columns["place"][0]):
            raise unclear(body, f"one place lies in more than one {body.label(n)}, so join the two")
        if n in named["day"] and body.kind(time) in NUMBERS and _numbers(body, time).max() < 86_400:
            raise unclear(body, f"the times may start again on each {body.label(n)}; join the two")


def _by_layout(body: Body, wants_positions: bool) -> Roles:
    """The roles of a table without a header, if its first rows fit one of the fixed layouts."""
    columns = [n for n in body.columns if body.kind(n) != "clock" or n == body.columns[0]]
    if len(columns) < 3 + wants_positions:
        return {}
    kinds, numbers = [*map(body.kind, columns), ""], [_numbers(body, n) for n in columns[:4]]
    # Slots and simulators' steps lie on a grid of several seconds, and ids do not.
    is_even = [len(set(n)) > 4 and np.gcd.reduce(np.diff(n).astype(int)) >= 5 for n in numbers]
    are_ids = [kind in IDS and not even for kind, even in zip(kinds, is_even, strict=False)]
    form: Form
    if wants_positions:
        form, fits = POSITIONS[0], kinds[0] != "word" and are_ids[1] and {*kinds[2:4]} <= {*NUMBERS}
    elif kinds[3] in ("", "word") or len(columns) == 5:
        is_timed = kinds[0] in TIMES or (kinds[0] in NUMBERS and _are_slots(*numbers[:3]))
        form, fits = SLOTS, is_timed and all(are_ids[1:3]) and _are_labels(body, columns)
    elif kinds[2] in ("day", "date"):
        form, fits = INTERVALS[kinds[3] in NUMBERS], all(are_ids[:2])
    else:
        is_timed = (kinds[3] != "unix" or kinds[2] == "unix") and _are_intervals(*numbers)
        form, fits = INTERVALS[0], is_timed and all(are_ids[:2])
    has_more = len(columns) > len(form) and form in INTERVALS
    return dict(zip(form, columns, strict=False)) if fits and not has_more else {}


def _are_slots(t: Floats, i: Floats, j: Floats) -> bool:
    """Whether small numbers are `t i j` and not `i j t`: the times rise, or are the larger."""
    is_sorted = 10 * np.count_nonzero(np.diff(t) < 0) <= len(t)
    return bool((is_sorted or t.max() > j.max()) and j.max() <= 10 * max(t.max(), i.max()))


def _are_intervals(i: Floats, j: Floats, start: Floats, end: Floats) -> bool:
    """Whether numbers are `i j start end`, and not `t i j duration` or `start end i j`."""
    people, times = {*i, *j}, {*start, *end}
    is_in_order = np.mean((start <= end) | (end == -1)) > 0.6
    are_people = len(people) <= len(times) or max(people) <= max(times)
    return bool(is_in_order and are_people and i.max() <= 10 * max(j.max(), start.max(), 1))


def _are_labels(body: Body, columns: list[int]) -> bool:
    """Whether all that follows `t i j` is something fixed about one of the two, such as a class."""
    _, i, j, *others = columns
    varies = (body.varies(n, by=i) and body.varies(n, by=j) for n in others)
    are_events = (body.kind(n) in TIMES or body.mostly(n, STATES.fullmatch) for n in others)
    return not any(varies) and not any(are_events)


def _numbers(body: Body, column: int) -> Floats:
    """A column of the sample, with 0 for each cell that is no plain number."""
    cells = (row[column].replace(",", ".") for row in body.sample)
    return np.array([float(n) if re.fullmatch(r"-?\d{1,18}(\.\d*)?", n) else 0 for n in cells])
