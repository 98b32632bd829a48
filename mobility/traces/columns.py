"""Which column of a trace is which: as --contact-columns says, by name, or else by place."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise, permutations

import numpy as np

from ...common.errors import InputError, require_known
from ...tables.body import Body
from ...tables.cells.degrees import look_like_degrees
from ...tables.cells.numbers import is_number
from ...tables.cells.times import is_clock, is_date, is_day
from ...tables.names import columns_named, key
from ...tables.table import TableRow
from ...tables.units import unit_of
from ..contacts import NOBODY

Roles = dict[str, int]

TIMES = ("t", "start", "end")
COORDINATE_UNITS = {"km": 1e3, "cm": 1e-2, "mm": 1e-3, "ft": 0.3048, "e6": 1e-6, "e7": 1e-7}

_SPANS = (("start", "end"), ("start", "duration"), ("t", "end"), ("t", "duration"))
_SLOTS: tuple[str, ...] = ("t", "i", "j")
_INTERVALS = [("i", "j", *span) for span in _SPANS]
_POSITIONS = [("t", "person", "x", "y"), ("t", "person", "latitude", "longitude")]
_STAYS = [("person", "place", *span) for span in _SPANS]
_SCANS = ("person", "place", "t")
_FORMS = [*_INTERVALS, _SLOTS, *_POSITIONS, *_STAYS, _SCANS]
_ROLES = [*dict.fromkeys(role for form in _FORMS for role in form), "skip"]
_SYNONYMS = {"time": "t", "lat": "latitude", "lon": "longitude"}
_NEIGHBOURS = (("i", "j"), ("start", "end"), ("x", "y"), ("latitude", "longitude"))
_UNIX_TIME = re.compile(r"([6-9]\d|1\d\d|2[01]\d)\d{7}(\d{3}){0,3}([.,]\d*)?")
_MOST_COLUMNS_TRIED = 7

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
_STATES = re.compile(f"(?i)up|down|{_JOINS}|{_LEAVES}|(?:dis)?associate|start|stop|end")
# Where several patterns fit, an earlier one wins.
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


def parse_roles(option: str | Sequence[str]) -> list[str]:
    words = option.replace(",", " ").split() if isinstance(option, str) else option
    names = [_SYNONYMS.get(name := word.strip().lower(), name) for word in words]
    for name in names:
        require_known("role in --contact-columns", name, _ROLES)
        if names.count(name) > 1 + (name in TIMES) and name != "skip":
            raise InputError(f"--contact-columns names {name} too often; call the others skip")
    if not any(set(form) <= set(names) for form in _FORMS):
        raise InputError(
            "--contact-columns must name i and j, or person and place, with t or with start and "
            "end or duration; or else t, person, and x and y or latitude and longitude"
        )
    return names


def is_header(cells: list[str]) -> bool:
    named = _named_columns(cells)
    return any(len(_assigned(form, named)) == len(form) for form in _FORMS)


def preamble(rows: list[TableRow]) -> tuple[int, bool]:
    """The number of comments, and whether the ONE's line of bounds for positions follows them."""
    comments = next((n for n, row in enumerate(rows) if row.cells[0][:1] not in ("#", "%")), 0)
    for _, cells in (row for row in rows[:comments] if is_header(row.cells)):
        if len(cells[0]) == 1 and len(cells) > len(rows[comments].cells):
            del cells[0]  # As in "# t i j".
        return 0, False
    widths = [row.filled for row in rows[comments : comments + 2]]
    are_numbers = all(map(is_number, rows[comments].cells[:6]))
    return comments, are_numbers and widths in ([6, 4], [8, 4], [8, 5])


class TraceColumns:
    """Making one finds the `roles`, or refuses. `given` are those of --contact-columns."""

    def __init__(self, body: Body, given: list[str], expects_positions: bool) -> None:
        self._body, self._is_given = body, bool(given)
        self._forms = _POSITIONS * expects_positions + _FORMS
        rows = [row.cells for row in body.sample if len(row.cells) >= body.width]
        self._cells = [[row[n] for row in rows] or [""] for n in range(body.width)]
        self._numbers = np.array([list(map(_number, cells)) for cells in self._cells])
        self._kinds = kinds = list(map(_kind, self._cells))
        self._are_times = [kind in ("unix", "day", "date", "clock") for kind in kinds]
        self._clocks = [n for n, two in enumerate(pairwise(kinds), 1) if two == ("day", "clock")]
        self._columns = [n for n in range(body.margin, body.width) if n not in self._clocks]
        self._named = _named_columns(body.names or [])
        if body.margin + len(given) > body.width:
            raise body.table.error(f"--contact-columns names more columns than {body.first_row}")
        if given:
            places = list(enumerate(given, body.margin))
            self._named = {role: [n for n, each in places if each == role] for role in _ROLES}
        # A person, a place and one time may be a scan, or the start of a stay of any length.
        forms = [form for form in self._forms if given or form != _SCANS]
        found = (each for form in forms if len(each := _assigned(form, self._named)) == len(form))
        self.roles = next(found, {}) if given or body.names else self._by_place(expects_positions)
        if not given:
            self._check_other_columns()
        if not self.roles:
            unclear = [role for role in self._likeliest() if not self._named[role]]
            what = f"which of {body.first_row} is {' and which is '.join(map(repr, unclear))}"
            what = what if 0 < len(unclear) < 3 else f"what {body.first_row} are"
            raise body.table.error(f"cannot tell {what}; {self._advice()}", body.first_line)
        self.judge("" if given else self._doubt(self.roles))

    def judge(self, doubt: str, refuses: bool = True) -> None:
        """A doubt refuses a guess. Of columns that the user named, it is only noted."""
        if doubt and refuses and not self._is_given:
            reading = self._spelled(self.roles)
            raise self._body.table.error(f"read as {reading}, {doubt}; {self._advice()}")
        self._body.notes.append(doubt and f"check the columns, since {doubt}")

    def with_times_joined(self, roles: Roles) -> dict[str, list[int]]:
        """Each role's columns. A day gives way to a finer time, or joins its time of day."""
        kinds, places = self._kinds, {role: [column] for role, column in roles.items()}
        titled = [n for n in self._named.get("day", []) if kinds[n] not in ("unix", "date")]
        coarse = [n for n, kind in enumerate(kinds) if kind == "day" or n in titled]
        days = [n for n in coarse if kinds[n] == "day" or is_date(self._cells[n][0])]
        for role, column in ((role, roles[role]) for role in TIMES if role in roles):
            rivals = self._named[role] + self._named.get("finer", []) * (role == "t")
            rivals += [column + 1] * (column + 1 in self._clocks and not self._is_given)
            rivals = [
                column,
                *(n for n in rivals if n not in roles.values() and kinds[n] != "word"),
            ]
            places[role] = [finest := min(rivals, key=coarse.__contains__)]
            if days and kinds[finest] == "clock":
                places[role].insert(0, next((n for n in rivals if n in days), days[0]))
        unread = [n for n in coarse if not any(n in each for each in places.values())]
        return places | ({"day": unread[:1]} if unread and not self._is_given else {})

    def _check_other_columns(self) -> None:
        """Refuses if a column that is left out changes what the rows mean."""
        body, roles = self._body, self.roles
        is_sighting = roles.keys().isdisjoint({"end", "duration", "x", "latitude"})
        for column in (n for n in self._columns if n not in roles.values()):
            cells, label = self._cells[column], body.label(column)
            if is_sighting and len(set(cells)) == 2 and all(map(_STATES.fullmatch, cells)):
                raise body.table.error(
                    f"{label} says when contacts begin and end; give each contact one row with "
                    "its start and end, or write events such as `10.5 CONN 1 2 up`"
                )
            is_area = "place" in roles and column in self._named["area"]
            if is_area and self._varies(column, by=roles["place"]):
                raise body.table.error(
                    f"the same {body.label(roles['place'])} is in more than one {label}; join the "
                    f"two in a column, or ignore it with --contact-columns {self._spelled(roles)}"
                )

    def _by_place(self, expects_positions: bool) -> Roles:
        """The usual orders. Any other is at most suggested."""
        columns, form = self._columns, _SLOTS
        if len(columns) > 3 and self._kinds[columns[3]] != "word" != self._kinds[columns[2]]:
            first, _, third, fourth = columns[:4]
            is_in_order = self._in_order(third, fourth) > 0.6 and not self._is_far_larger(first)
            if self._kinds[third] in ("day", "date") and not self._are_times[first]:
                form = _INTERVALS[0 if self._are_times[fourth] else 1]
            elif expects_positions or self._lists_everyone():
                form = _POSITIONS[0]
            elif (is_in_order and not self._are_times[first]) or self._kinds[first] == "word":
                form = _INTERVALS[0]
            elif self._kinds[third] == "fraction":
                form = _POSITIONS[0]
        return dict(zip(form, columns, strict=False)) if len(columns) > 2 else {}

    def _lists_everyone(self) -> bool:
        """Whether every time lists the same people, as simulators' positions do."""
        people: dict[str, list[str]] = {}
        for time, person in zip(*(self._cells[n] for n in self._columns[:2]), strict=True):
            people.setdefault(time, []).append(person)
        first, *later = people.values()
        return len(later) > 2 and all(each == list(dict.fromkeys(first)) for each in later[:-1])

    def _doubt(self, roles: Roles) -> str:
        """Why the first rows make a reading implausible, or nothing."""
        time = next(roles[role] for role in TIMES if role in roles)
        for role, n in roles.items():
            kind, is_time = self._kinds[n], self._are_times[n]
            if n in self._named[role]:  # Only the names of pairs, such as u and v, say too little.
                is_id = kind in ("word", "whole") or (kind == "unix" and self._are_times[time])
                fits = is_id or role not in ("i", "j")
            elif role in TIMES:
                fits = kind != "word" and is_time == self._are_times[time]
            elif role in ("i", "j", "person", "place"):
                fits = kind in ("word", "whole") and not self._is_more_like_time(n, time)
            else:
                is_duration = role == "duration" and self._body.mostly(n, unit_of)
                fits = is_duration or kind in ("whole", "fraction", "negative")
            if not fits:
                looks = {"word": "names", "fraction": "coordinates", "negative": "negative ids"}
                what = looks.get(kind, "other times" if role in TIMES else "times")
                return f"{role} = {self._body.label(n)} looks like {what}"
        return "" if self._body.names else self._doubt_without_header(roles, time)

    def _doubt_without_header(self, roles: Roles, time: int) -> str:
        unread = [n for n in self._columns if n not in roles.values()]
        role, other = ("j", roles["i"]) if "j" in roles else ("person", time)
        if self._has_decimals(roles[role]) and not self._has_decimals(other):
            return f"{role} = {self._body.label(roles[role])} looks like times"
        pair = [roles[role] for role in ("i", "j") if role in roles]
        is_fixed = [self._kinds[n] == "word" and len(set(self._cells[n])) == 1 for n in pair]
        if len(unread) > 1 and is_fixed == [True, True]:
            return "i and j are the same words in every row"
        if any(self._are_times[n] for n in unread):
            return "a column of times is left out"
        is_slot_and_more = unread == [3] and roles.keys() == set(_SLOTS)
        # SocioPatterns adds each person's class, which does not vary.
        if is_slot_and_more and self._varies(3, by=roles["i"]) and self._numbers[3].min() >= 0:
            return "column 4 is left out, and may be an end, a duration or a coordinate"
        end = roles.get("end", time)
        is_far = 0 < 100 * self._numbers[time].max() < self._numbers[end].min()
        return (
            "the starts look like weights" if is_far or self._is_more_like_time(end, time) else ""
        )

    def _is_more_like_time(self, column: int, time: int) -> bool:
        """Whether small numbers are more like times than those that are taken for times."""
        both = self._numbers[[column, time]].astype(np.int64)
        steps = [np.gcd.reduce(np.diff(each)) if len(set(each)) > 4 else 1 for each in both]
        rises = [
            len(each) > 20 and each[0] < each[-1] and np.diff(each).min() >= 0 for each in both
        ]
        is_third = (time, column) == (0, 2) and (
            self._is_far_larger(column) or rises == [True, False]
        )
        return not self._are_times[time] and (is_third or steps[0] >= 5 * steps[1])

    def _varies(self, column: int, by: int) -> bool:
        """Whether rows that agree in the column `by` differ in this one."""
        pairs = set(zip(self._cells[by], self._cells[column], strict=True))
        return len(pairs) > len(set(self._cells[by]))

    def _has_decimals(self, column: int) -> bool:
        cells = self._cells[column]
        return self._are_times[column] or all("." in each and is_number(each) for each in cells)

    def _in_order(self, start: int, end: int) -> float:
        return float(np.mean(self._numbers[start] <= self._numbers[end]))

    def _is_far_larger(self, column: int) -> bool:
        """Whether one of the first three columns is far larger than the others, as times are."""
        others = [n for n in self._columns[:3] if n != column]
        return bool(self._numbers[column].max() > 10 * self._numbers[others].max())

    def _likeliest(self) -> Roles:
        """Of the plausible ways to give out the roles that no name settles, the least odd."""
        readings: list[tuple[int, int, int, Roles]] = []
        rejected = self.roles if "x" in self.roles or not self._body.names else {}
        hints = {"i": "person", "longitude": "x", "latitude": "y"}
        names = self._named | {r: self._named[r] or self._named[hint] for r, hint in hints.items()}
        for form in self._forms:
            named = _assigned(form, names)
            if form == _SCANS and len(named) < 3:
                continue
            free = [n for n in self._columns if n not in named.values()][:_MOST_COLUMNS_TRIED]
            for columns in permutations(free, len(unnamed := [r for r in form if r not in named])):
                roles = named | dict(zip(unnamed, columns, strict=True))
                if roles != rejected and not self._doubt(roles):
                    readings.append((-len(named), self._oddities(roles), len(readings), roles))
        return min(readings)[-1] if readings else self.roles

    def _oddities(self, roles: Roles) -> int:
        at = {role: self._columns.index(n) for role, n in roles.items() if n in self._columns}
        odd = [at[b] != at[a] + 1 for a, b in _NEIGHBOURS if a in at and b in at]
        if "i" in roles:
            ones, others = set(self._cells[roles["i"]]), set(self._cells[roles["j"]])
            odd.append(4 * len(ones & others) < max(len(ones), len(others)))
        ids = [self._cells[roles[role]] for role in ("i", "j", "person", "place") if role in roles]
        odd += [len(set(each)) == len(each) > 20 for each in ids] * 2  # These number the rows.
        start, numbers = roles.get("start", roles.get("t", 0)), self._numbers
        odd += 2 * [len(set(self._cells[start])) == 1]
        odd += [self._in_order(start, roles.get("end", start)) < 0.9, 0 not in at.values()]
        odd += [roles.get("duration", start) < start, "t" in roles and "end" in roles]
        odd += 2 * ["x" in roles and look_like_degrees(numbers[roles["x"]], numbers[roles["y"]])]
        odd += 3 * ["latitude" in roles and np.abs(numbers[roles["latitude"]]).max() > 90]
        return sum(odd)

    def _advice(self) -> str:
        if not (roles := self._likeliest()):
            return f"name the columns in order with --contact-columns, from {', '.join(_ROLES)}"
        lacks_range = roles.keys() & {"x", "latitude"} and self._forms == _FORMS
        more = " and --range, for positions" if lacks_range else ""
        return f"name the columns, most likely with --contact-columns {self._spelled(roles)}{more}"

    def _spelled(self, roles: Roles) -> str:
        by_role = self.with_times_joined(roles)
        names = {n: r for r, columns in by_role.items() if r != "day" for n in columns}
        return ",".join(names.get(n, "skip") for n in range(self._body.margin, self._body.width))


def _named_columns(names: list[str]) -> dict[str, list[int]]:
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


def _assigned(form: tuple[str, ...], named: dict[str, list[int]]) -> Roles:
    """A column of its own for as many of the roles as have one."""
    roles: Roles = {}
    for role in form:
        if free := [column for column in named[role] if column not in roles.values()]:
            roles[role] = free[0]
    return roles


def _kind(cells: list[str]) -> str:
    """That of most cells. Among whole numbers, a few fractions or negative ones decide."""
    counts = Counter(map(_cell_kind, filter(None, cells))) or Counter(["word"])
    kind = counts.most_common(1)[0][0]
    finer = {"whole": ["fraction", "negative"], "day": ["date"]}.get(kind, [])
    return next((each for each in finer if counts[each] > 0.05 * counts.total()), kind)


def _cell_kind(text: str) -> str:
    if _UNIX_TIME.fullmatch(text):
        return "unix"
    if is_number(text):
        is_negative = re.fullmatch(r"-\d{1,5}", text) and not NOBODY.fullmatch(text)
        return "fraction" if _number(text) % 1 else "negative" if is_negative else "whole"
    if is_date(text):
        return "day" if is_day(text) else "date"
    return "clock" if is_clock(text) else "word"


def _number(text: str) -> float:
    return float(text.replace(",", ".")) if re.fullmatch(r"-?\d{1,18}([.,]\d*)?", text) else 0.0
