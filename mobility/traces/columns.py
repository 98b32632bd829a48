"""Which form a table of contacts has, and which column is which: by name, or else by place."""

import re

from ...tables.body import Body
from ...tables.cells.numbers import is_number
from ...tables.cells.times import is_date
from ...tables.names import columns_named, key
from ...tables.table import TableRow

Roles = dict[str, int]

_SLOTS = ("time", "person", "other")
_INTERVALS = ("person", "other", "start", "end")
_DURATIONS = ("person", "other", "start", "duration")
_POSITIONS = ("time", "person", "x", "y")
_FORMS = (
    _INTERVALS,
    _DURATIONS,
    ("person", "other", "time", "end"),
    ("person", "other", "time", "duration"),
    _SLOTS,
    _POSITIONS,
    ("time", "person", "latitude", "longitude"),
)
_WHO = "(?:user|person|node|device|host|id|participant|badge|tag|peer|agent|vehicle|[upn])?(?:id)?"
_WHEN = "(?:time|timestamp|ts|t|at|date|datetime)?(?:ms|s|sec|seconds)?"
_PAIRS = (
    *(("i", "j"), ("a", "b"), ("1", "2"), ("u", "v"), ("first", "second"), ("ego", "alter")),
    *(("source", "target"), ("source", "destination"), ("src", "dst"), ("sender", "receiver")),
    ("", "(?:other|peer|partner|contact|neighbou?r|with|seen)"),
    ("from", "to"),
)
_NAMES = {
    "start": f"(?:contact|t|time)?(?:start|started|begin|onset|from|since|up){_WHEN}",
    "end": f"(?:contact|t|time)?(?:end|ended|stop|finish|terminus|to|until|down){_WHEN}",
    "duration": "(?:contact)?(?:duration|dur|length)(?:in)?[a-z]{0,7}|seconds|minutes",
    "time": f"(?:sim|slot|step|timestep)?{_WHEN}",
}


def is_header(cells: list[str]) -> bool:
    return _by_name(cells) is not None


def preamble(rows: list[TableRow]) -> int:
    """Comments, or the line of bounds with which the ONE's movement files start."""
    comments = next((n for n, row in enumerate(rows) if row.cells[0][:1] not in ("#", "%")), 0)
    if any(is_header(row.cells) for row in rows[:comments]):
        return 0
    widths = [row.filled for row in rows[comments : comments + 2]]
    has_bounds = widths in ([6, 4], [8, 4], [8, 5]) and all(
        map(is_number, rows[comments].cells[:6])
    )
    return comments + has_bounds


def find_roles(body: Body, has_range: bool) -> Roles:
    if roles := _by_name(body.names) if body.names else _by_place(body, has_range):
        return roles
    raise body.table.error(
        f"cannot tell what {body.first_row} are; a trace has the "
        "columns t, i, j (slots), or i, j, start and end or duration (intervals), or time, person "
        "and x, y or latitude, longitude (positions)",
        body.first_line,
    )


def _by_name(names: list[str]) -> Roles | None:
    keys = list(map(key, names))

    def matching(pattern: str) -> list[int]:
        return [n for n, each in enumerate(keys) if each and re.fullmatch(pattern, each)]

    roles: Roles = {}
    for one, other in _PAIRS:
        ones, others = matching(f"{_WHO}{one}{_WHO}"), matching(f"{_WHO}{other}{_WHO}")
        if others and (ones := [column for column in ones if column != others[0]]):
            roles = {"person": ones[0], "other": others[0]}
            break
    for role in ("person", *_NAMES, "x", "y", "latitude", "longitude"):
        if role == "person":
            found = columns_named("user", names) or matching(_WHO)
        elif role in _NAMES:
            found = matching(_NAMES[role]) + (columns_named(role, names) if role == "time" else [])
        else:
            found = columns_named(role, names) or matching(f"(?:{_WHO}){role}")
        for column in [each for each in found if each not in roles.values()][:1]:
            roles.setdefault(role, column)
    form = next((form for form in _FORMS if roles.keys() >= set(form)), None)
    return form and {role: roles[role] for role in form}


def _by_place(body: Body, has_range: bool) -> Roles | None:
    rows = [row.cells for row in body.sample if len(row.cells) >= body.width]
    if body.width < 3 or not rows:
        return None
    form: tuple[str, ...] = _SLOTS
    if body.width > 3 and all(is_number(cell) for cell in rows[0][2:4]):
        if has_range or _are_positions(rows):
            form = _POSITIONS
        elif _are_intervals(rows):
            form = _INTERVALS
    elif body.width > 3 and all(map(is_date, rows[0][2:4])):
        form = _INTERVALS
    elif body.width > 3 and is_date(rows[0][2]) and not is_date(rows[0][0]):
        form = _DURATIONS
    if form == _SLOTS and _is_far_larger(rows, 2):
        return None  # The times are third, and only a header can say what follows them.
    return {role: column for column, role in enumerate(form)}


def _is_far_larger(rows: list[list[str]], column: int) -> bool:
    """Whether one of the first three columns is far larger than the others, as times are."""
    largest = [max(_number(row[each]) for row in rows) for each in range(3)]
    return largest.pop(column) > 10 * max(largest) and not is_date(rows[0][0])


def _are_intervals(rows: list[list[str]]) -> bool:
    """By nearly all rows, so that one that ends before it starts is named as the fault."""
    in_order = sum(_number(row[2]) <= _number(row[3]) for row in rows)
    return (in_order > 0.6 * len(rows) and not _is_far_larger(rows, 0)) or not is_number(rows[0][0])


def _are_positions(rows: list[list[str]]) -> bool:
    """Whether the third column is no person and no start, or every time lists the same people."""
    if not all(is_number(row[0]) or is_date(row[0]) for row in rows):
        return False
    people: dict[str, list[str]] = {}
    for time, person, *_ in rows:
        people.setdefault(time, []).append(person)
    first, *later = people.values()
    lists_everyone = (
        len(set(first)) == len(first)
        and len(later) > 2
        and later[:-1] == [first] * (len(later) - 1)
    )
    has_fractions = any(_number(row[2]) % 1 for row in rows)
    return lists_everyone or (has_fractions and not _are_intervals(rows))


def _number(text: str) -> float:
    try:
        return float(text.replace(",", "."))
    except ValueError:
        return 0.0
