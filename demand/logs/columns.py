"""Which column of a log is which: as the user says, by name, or else by place and content."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from ...common.wording import listed
from ...tables.body import Body
from ...tables.cells.times import LEAST_UNIX_TIME, is_clock, is_date, is_day
from ...tables.formats.access_log import AccessLog
from ...tables.names import columns_named, key
from ...tables.options import NO_COLUMN, ReadOptions
from ..log import Log
from .web import web_columns

_ROLES = ("user", "file", "weight", "time", "size")

_LEAST_USERS_TO_JUDGE = 10
_SUSPECT_SHARE = 0.9
_LEAST_FILLED_SHARE = 0.2
_TITLE = re.compile(r"(?:title|name|episode|track|song|movie|film)$")
_VIEW_TIME = re.compile(
    r"(?:date|time|stamp|day|dt|ds|at|on|utc|gmt|local|iso8601|iso|unix|msec|edge|event|request"
    r"|(?:creat|receiv|play|watch|view|listen|access|start|end|logg?)(?:ed)?|playback)+"
)
"""A name that has only such words says when a view was. `release_date` does not."""


@dataclass
class Roles:
    columns: dict[str, int] = field(default_factory=dict)
    """By role: user and file, and perhaps weight, time, clock (of day), size, rating, the "file id"
    beside a title, and those of `web_columns`."""
    guessed: set[str] = field(default_factory=set)
    """Roles given on the evidence of the first rows alone, to be checked on all."""
    optional: set[str] = field(default_factory=set)
    """Roles that nobody asked for, and that are dropped if their column cannot be read."""

    def offer(self, role: str, columns: list[int]) -> None:
        """Give an open role to the first of these columns that is free, as an optional one."""
        free = [column for column in columns if column not in self.columns.values()]
        if free and role not in self.columns:
            self.columns[role] = free[0]
            self.optional.add(role)


def column_choices(options: ReadOptions) -> dict[str, str | int]:
    choices = {role: getattr(options, f"{role}_column") for role in _ROLES}
    return {role: choice for role, choice in choices.items() if choice is not None}


def is_log_header(cells: list[str], options: ReadOptions) -> bool:
    choices = column_choices(options)

    def is_named(role: str) -> bool:
        choice = str(choices.get(role, ""))
        if choice and not choice.isdecimal():
            return key(choice) in map(key, cells)
        has_address = role == "user" and columns_named("address", cells)
        return bool(has_address or columns_named(role, cells))

    return is_named("user") and is_named("file")


def find_roles(body: Body, options: ReadOptions) -> Roles:
    roles, choices = Roles(), column_choices(options)
    for role, choice in choices.items():
        if role in ("user", "file") or str(choice).lower() != NO_COLUMN:
            column = body.chosen(choice, f"--{role}-column")
            if column in roles.columns.values():
                raise body.table.error(f"{body.label(column)} is given for two roles")
            roles.columns[role] = column
    open_roles = [role for role in _ROLES if role not in choices and role != "size"]
    names = body.names or []
    if names:
        _by_name(body, roles, open_roles)
    else:
        _by_place(body, roles, open_roles)
    roles.columns |= web_columns(body, roles.columns, options)
    # In Traefik's log, RequestCount numbers the requests.
    is_traefik = {"requestcount", "downstreamstatus"} <= set(map(key, names))
    if is_traefik and "weight" in open_roles and "weight" in roles.columns:
        del roles.columns["weight"]
        body.table.corrections |= {"weights"}
    if "size" not in choices:
        sizes = columns_named("size", names[: body.width - len(body.partition)])
        if "status" in roles.columns:
            roles.offer("size", sizes or columns_named("bytes sent", names, by_ending=True))
        elif len(set(sizes) - set(roles.columns.values())) == 1:
            roles.offer("size", sizes)
    if "file" in open_roles and _TITLE.search(key(body.title(roles.columns["file"]))):
        ids = columns_named("file id", names) + columns_named("file id", names, by_ending=True)
        roles.offer("file id", ids)
    if names and "time" in open_roles and "time" not in roles.columns:
        _time_by_content(body, roles)
    if "time" in roles.columns:
        _join_date_and_clock(body, roles.columns)
    return roles


def _by_name(body: Body, roles: Roles, open_roles: list[str]) -> None:
    columns, names = roles.columns, body.names or []
    stored = names[: body.width - len(body.partition)]
    filled = [name if _is_filled(body, column) else "" for column, name in enumerate(names)]
    for role in open_roles:
        usual = columns_named(role, stored)
        if role == "user":
            usual = usual or columns_named("address", stored)[:1]
        for found in (*_candidates(role, filled, len(stored)), usual):
            column = body.only(role, found, f"choose with --{role}-column")
            if column is not None and column not in columns.values():
                columns[role] = column
                break
        if usual and not any(filled[each] for each in usual) and columns.get(role) not in usual:
            body.notes.append(f"{body.label(usual[0])} is nearly empty (else set --{role}-column)")
            body.table.corrections |= {"columns"}
    if missing := [role for role in ("user", "file") if role not in columns]:
        raise body.table.error(
            f"no {' or '.join(missing)} column among {listed(names)}; set "
            f"{' and '.join(f'--{role}-column' for role in missing)}, or --no-header if that row "
            "is data, or --layout matrix if the columns are files",
            body.first_line,
        )
    if "weight" not in columns:
        for column in columns_named("rating", stored)[:1]:
            columns["rating"] = column


def _is_filled(body: Body, column: int) -> bool:
    values = body.values(column)
    return len(values) - values.count("-") >= _LEAST_FILLED_SHARE * len(body.sample)


def _candidates(role: str, names: list[str], stored: int) -> Iterator[list[int]]:
    """The columns that fit a role, by ever weaker evidence. Partitions follow the `stored` ones."""
    yield columns_named(role, names[:stored])
    if role == "user":
        yield columns_named("address", names)[:1]
        yield columns_named(role, names, by_ending=True)
        yield columns_named("address", names, by_ending=True)[:1]
    elif role == "file":
        yield columns_named("web path", names, by_ending=True)[:1]
        yield columns_named(role, names, by_ending=True)
        yield columns_named("file id", names)


def _time_by_content(body: Body, roles: Roles) -> None:
    """Dates under an unusual name are the times, or else are pointed out."""
    free = [column for column in range(body.width) if column not in roles.columns.values()]
    dates = [column for column in free if body.mostly(column, _is_spelled_date)]
    for column in dates + [each for each in free if body.mostly(each, _is_unix_time)]:
        is_of_view = _VIEW_TIME.fullmatch(key(body.title(column)))
        if is_of_view or ("status" in roles.columns and column in dates):
            roles.offer("time", [column])
    if dates and "time" not in roles.columns:
        body.notes.append(
            f"no times (if the dates in {body.label(dates[0])} are those of the views, set "
            "--time-column)"
        )


def _by_place(body: Body, roles: Roles, open_roles: list[str]) -> None:
    """user, file, and then a weight and a time in either order. Dates are times anywhere."""
    columns = roles.columns
    in_use = [n for n in range(body.margin, body.width) if n < 2 or body.values(n)]

    def free() -> list[int]:
        return [n for n in in_use if n not in columns.values()]

    dates = [column for column in free() if body.mostly(column, _is_spelled_date)]
    if "time" in open_roles and len(dates) == 1 and body.width > 2:
        columns["time"] = dates[0]
        _join_date_and_clock(body, columns)
    for role in ("user", "file"):
        if role in open_roles:
            if not free():
                raise body.table.error(
                    f"there is no {role} column in {listed(body.sample[0].cells)}; a table needs "
                    "a user and a file in each row. Set --delimiter if they are run together",
                    body.sample[0].line,
                )
            columns[role] = free()[0]
    times = [column for column in free() if body.mostly(column, _is_unix_time)]
    if "time" in open_roles and "time" not in columns and len(times) == 1:
        columns["time"] = times[0]
        roles.guessed.add("time")
    rest = [column for column in free() if "time" in open_roles or column not in times + dates]
    if len(rest) == 1 and "weight" in open_roles:
        columns["weight"] = rest[0]
        roles.guessed.add("weight")
    elif rest and {"user", "file", "weight"} <= set(open_roles):
        raise body.table.error(
            f"there is no header to say what {listed(body.sample[0].cells)} are; number the "
            "columns with --user-column, --file-column, --weight-column and --time-column, or set "
            "--layout matrix",
            body.sample[0].line,
        )


def _join_date_and_clock(body: Body, columns: dict[str, int]) -> None:
    """A date and a time of day in neighbouring columns are one time."""
    time = columns["time"]
    pairs = [(time, time + 1), (time - 1, time), (time + 1, time), (time, time - 1)]
    partitions = range(body.width - len(body.partition), body.width)
    for date, clock in pairs + [(each, time) for each in partitions]:
        other = date + clock - time
        if other < 0 or other in columns.values():
            continue
        is_named = not body.names or columns_named("time", body.names[other : other + 1])
        if is_named and body.mostly(clock, is_clock) and body.mostly(date, is_day):
            columns["time"], columns["clock"] = date, clock
            return


def _is_spelled_date(text: str) -> bool:
    return is_date(text) and not text.isdigit()


def _is_unix_time(text: str) -> bool:
    plain = re.fullmatch(r"[0-9]+(?:[.,][0-9]+)?(?:[eE]\+?[0-9]+)?", text)
    return plain is not None and (float(text.replace(",", ".")) >= LEAST_UNIX_TIME or is_date(text))


def column_notes(body: Body, roles: Roles, details: dict[str, str]) -> list[str]:
    """Which columns were used, with `details` on some roles, and which were not."""
    columns, used = roles.columns, []
    for role in (role for role in _ROLES if role in columns):
        label = body.label(columns[role])
        if role == "time" and "clock" in columns:
            label += f" with {body.label(columns['clock'])}"
        used.append(f"{role} = {label}" + (f" ({details[role]})" if details.get(role) else ""))
    notes = [", ".join(used)]
    if "time" in roles.guessed:
        number = columns["time"] + 1
        notes.append(
            f"if column {number} holds no times, set --time-column none, --size-column {number} "
            f"or --weight-column {number}"
        )
    if isinstance(body.table, AccessLog):
        return notes
    if "rating" in columns:
        doubt = "" if body.names else f" (else set --weight-column {columns['rating'] + 1})"
        notes.append(f"each rating in {body.label(columns['rating'])} is one view{doubt}")
    elif "weight" not in columns:
        notes.append("each row is one view")
    return [*notes, body.unused(columns.values())]


def request_id_note(log: Log, label: str) -> str:
    once = int(np.count_nonzero(np.bincount(log.user_index) == 1))
    if len(log.users) < _LEAST_USERS_TO_JUDGE or once < _SUSPECT_SHARE * len(log.users):
        return ""
    return (
        f"{once:,} of the {len(log.users):,} users appear only once, so {label} is probably a "
        "request id (choose another with --user-column)"
    )
