"""The roles that a trace's columns can have, and the names by which a header gives them away.

A *role* is what a column holds, such as `i`, `start` or `x`. A *form* is a set of roles that makes
a whole trace, such as `i, j, start, end`. The roles `i` and `j` are the two people in a contact,
and `t` is a time.
"""

import re
from collections.abc import Sequence

from ...common.errors import InputError, require_known
from ...tables.names import columns_named, key

Roles = dict[str, int]
"""One reading of a table: the column of each role of a form."""
Form = tuple[str, ...]

TIMES = ("t", "start", "end")
IDS = ("i", "j", "person", "place")
COORDINATE_UNITS = {"km": 1e3, "cm": 1e-2, "mm": 1e-3, "ft": 0.3048, "e6": 1e-6, "e7": 1e-7}
"""The units in which a coordinate's name may end, with their factors to metres or degrees."""

_SPANS = (("start", "end"), ("start", "duration"), ("t", "end"), ("t", "duration"))
SLOTS: Form = ("t", "i", "j")
"""The form with a row for each pair that is in contact during a slot of time, such as 20 s."""
INTERVALS = [("i", "j", *span) for span in _SPANS]
POSITIONS = [("t", "person", "x", "y"), ("t", "person", "latitude", "longitude")]
_STAYS = [("person", "place", *span) for span in _SPANS]
SCANS = ("person", "place", "t")
"""The form with a row for each sighting of a person at a place."""
FORMS = [*INTERVALS, SLOTS, *POSITIONS, *_STAYS, SCANS]
"""The forms that a trace can have. Where several fit a table, the earlier one wins."""
ROLES = [*dict.fromkeys(role for form in FORMS for role in form), "skip"]
_SYNONYMS = {"time": "t", "lat": "latitude", "lon": "longitude"}

# Pieces of the patterns for columns' names, which are matched as `tables.names.key` spells them.
_SOMEONE = "user|person|node|device|host|id|participant|badge|tag|peer|agent|vehicle|[upn]"
_WHO = f"(?:(?:{_SOMEONE})(?:o?id)?)?"
_WHEN = "(?:time|timestamp|ts|t|at|date|datetime)?(?:ms|us|ns|s|sec|seconds)?"
_PAIRS = (
    *(("i", "j"), ("a", "b"), ("1", "2"), ("u", "v"), ("first", "second"), ("ego", "alter")),
    *(("source", "target"), ("source", "destination"), ("src", "dst"), ("sender", "receiver")),
    ("", "(?:other|peer|partner|contact|neighbou?r|with|seen|remote(?:user|device|node).*)"),
    *(("caller", "callee"), ("from", "to")),
)
_OF = "(?:contact|session|acct|assoc|association|t|time|date)?"
_JOINS = "connect(?:ed)?|assoc(?:iated|iation)?|login|checkin|arrival|entry|firstseen|timein"
_LEAVES = f"dis(?:{_JOINS})|logout|checkout|departure|exit|lastseen|timeout"
_CELL = "ap|accesspoint|bssid|hotspot|cell|sector|antenna|(?:cell)?tower|(?:base|called)station"
_AREA = "zone|site|building|floor|lac|tac"
_NAMES = {
    "start": [f"{_OF}(?:start|started|begin|onset|from|since|up){_WHEN}", f"({_JOINS}){_WHEN}"],
    "end": [f"{_OF}(?:end|ended|stop|finish|terminus|to|until|down){_WHEN}", f"({_LEAVES}){_WHEN}"],
    "duration": [f"{_OF}(?:duration|dur|length)(?:in)?[a-z]{{0,7}}|seconds|minutes"],
    "t": [f"(?:sim|slot|step|timestep)?{_WHEN}"],
    "day": [".*(day|date)"],
    "finer": [".*(time|stamp|epoch|unix|hour|minute|second).*"],
    "person": ["(?:client|device)?mac(?:addr|address)?|imsi|msisdn", _WHO],
    "place": [f"({n})(o?id|name|mac)?" for n in (_CELL, "place|location|room", _AREA)],
    "area": [f"({_AREA})(id|name)?"],
    **{
        axis: [f"{_WHO}{axis}(?:{'|'.join(COORDINATE_UNITS)})?"]
        for axis in ("x", "y", "latitude", "longitude")
    },
}
"""Patterns for the names of columns. Where several fit, an earlier one wins. `day`, `finer` and
`area` are no roles: they mark dates, times finer than a day, and what contains several places."""

STATES = re.compile(f"(?i)up|down|{_JOINS}|{_LEAVES}|(?:dis)?associate|start|stop|end")
"""The cells of a column that says whether a row begins or ends a contact."""


def parse_roles(option: str | Sequence[str]) -> list[str]:
    """The role of each column in order, from the value of --contact-columns."""
    words = option.replace(",", " ").split() if isinstance(option, str) else option
    names = [_SYNONYMS.get(name := word.strip().lower(), name) for word in words]
    for name in names:
        require_known("role in --contact-columns", name, ROLES)
        if names.count(name) > 1 + (name in TIMES) and name != "skip":
            raise InputError(f"--contact-columns names {name} too often; call the others skip")
    if not any(set(form) <= set(names) for form in FORMS):
        raise InputError(
            "--contact-columns must name i and j, or person and place, with t or with start and "
            "end or duration; or else t, person, and x and y or latitude and longitude"
        )
    return names


def is_header(cells: list[str]) -> bool:
    """Whether a row names every role of some form."""
    named = named_columns(cells)
    return any(len(assigned(form, named)) == len(form) for form in FORMS)


def named_columns(names: list[str]) -> dict[str, list[int]]:
    """For each role, the columns that have one of its names, the best first."""
    keys = [(column, key(name)) for column, name in enumerate(names) if key(name)]

    def matching(*patterns: str) -> list[int]:
        return [n for pattern in patterns for n, each in keys if re.fullmatch(pattern, each)]

    named = {role: matching(*patterns) for role, patterns in _NAMES.items()} | {"i": [], "j": []}
    named["t"] += columns_named("time", names)
    for role in ("person", "x", "y", "latitude", "longitude"):
        named[role][:0] = columns_named("user" if role == "person" else role, names)
    for role in ("latitude", "longitude"):
        named[role] += columns_named(role, names, by_ending=True)
    for one, other in _PAIRS:
        ones, others = matching(f"{_WHO}{one}{_WHO}"), matching(f"{_WHO}{other}{_WHO}")
        if others and (ones := [column for column in ones if column != others[0]]):
            return named | {"i": ones, "j": others}
    return named


def assigned(form: Form, named: dict[str, list[int]]) -> Roles:
    """Give each role of a form the best column with its name, and no column twice."""
    roles: Roles = {}
    for role in form:
        if free := [column for column in named[role] if column not in roles.values()]:
            roles[role] = free[0]
    return roles
