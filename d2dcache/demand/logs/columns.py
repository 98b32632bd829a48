"""Which column of a log is which: as the options say, by the header's names, or by a fixed layout.

The result is the columns of each *role*. Every log has a user and a file. It may have a weight, a
time, a size, a rating, the "file id" beside a title, and the roles of `web_columns`.
"""

import re
from collections.abc import Collection

from ...tables.body import IDS, NUMBERS, TIMES, Body
from ...tables.names import columns_named, key
from ...tables.options import NO_COLUMN, ReadOptions, column_names
from .file_columns import EPISODE, add_qualifiers
from .web import is_address, web_columns, whole_url

Roles = dict[str, list[int]]

ROLES = ("user", "file", "weight", "time", "size")
_NEEDS_A_USER = "A log needs a user in each row, which cache traces and one person's history lack"
_OR_MATRIX = ", or --layout matrix if the columns are files"
_LEAST_SIZE = 500
"""The number that a column must reach to pass for bytes. Smaller ones may be minutes or counts."""
_VIEW_TIME = re.compile(
    r"(?:date|time|stamp|day|dt|ds|at|on|utc|gmt|local|iso8601|iso|unix|msec|edge|event|request"
    r"|(?:creat|receiv|play|watch|view|listen|access|download|start|end|logg?)(?:ed)?|playback)+"
)
"""Names that say when a view was, because they have only such words. `release_date` does not."""
_OTHER_TIME = re.compile(
    ".*(?:release|birth|dob|aired|airdate|publish|upload|premiere|signup|regist|joined|expir|added"
    "|dur|length|runtime|running|elapsed|position|bookmark|progress|offset|spent|dwell|remain|total"
    "|zone|(?:watch|play|view)(?:ed|ing)?time|watched$|played$).*"
)
"""Names of the dates of a file or a user, and of lengths, which look like times of day."""


def column_choices(options: ReadOptions) -> dict[str, str | int | tuple[str | int, ...]]:
    """The columns that the options name, by role."""
    choices = {role: getattr(options, f"{role}_column") for role in ROLES}
    return {role: choice for role, choice in choices.items() if choice is not None}


def is_log_header(cells: list[str], options: ReadOptions) -> bool:
    """Whether a row names both a user and a file, as usual or as the options do."""

    def is_named(role: str, *others: str) -> bool:
        choice = column_choices(options).get(role)
        if names := [name for name in column_names(choice) if name and not name.isdecimal()]:
            return not set(map(key, cells)).isdisjoint(map(key, [str(choice), *names]))
        return any(columns_named(each, cells) for each in (role, *others))

    return is_named("user", "address") and is_named("file", "web path")


def free_columns(body: Body, roles: Roles) -> list[int]:
    return [n for n in body.columns if not any(n in columns for columns in roles.values())]


def find_roles(body: Body, filtered: Collection[int]) -> Roles:
    """Give out the roles. `filtered` are the columns of --where."""
    roles: Roles = {}
    for role, choice in column_choices(body.options).items():
        if role not in ("user", "file") and str(choice).lower() == NO_COLUMN:
            roles[role] = []
            continue
        columns = list(dict.fromkeys(body.chosen(choice, f"--{role}-column")))
        if len(columns) > 1 and role not in ("file", "time"):
            raise body.table.error(f"--{role}-column takes one column, not {choice!r}")
        if twice := [n for n in columns if any(n in others for others in roles.values())]:
            raise body.table.error(f"{body.label(twice[0])} is given for two roles")
        roles[role] = columns
    if body.names:
        _by_name(body, roles)
    else:
        _by_layout(body, roles, filtered)
    if body.options.time_format and "time" not in roles:
        doubt = f"no column fits --time-format {body.options.time_format!r}"
        raise body.unclear(doubt, "Change the pattern, or set --time-column")
    return {role: columns for role, columns in roles.items() if columns}


def _by_name(body: Body, roles: Roles) -> None:
    """Give each open role the column whose name fits it best."""

    def give(role: str, *tries: tuple[str, bool]) -> None:
        """Try each group of names, whole or as endings. A column that is empty comes last."""
        free = free_columns(body, roles)
        for columns in ([n for n in free if set(body.values(n)) - {"-"}], free):
            names = body.titles(columns)
            for found in (columns_named(group, names, by_ending) for group, by_ending in tries):
                # An episode only qualifies a title, and a day a finer time.
                main = [n for n in found if not body.has_name(n, EPISODE) and body.kind(n) != "day"]
                if found and role not in roles:
                    body.only(role, main or found, f"choose with --{role}-column")
                    roles[role] = (main or found)[:1]

    give("file", ("file", False), ("web path", True), ("file", True), ("file id", False))
    if "file" in roles and body.options.file_column is None:
        roles["file"] = [whole_url(body, roles["file"][0])]
    roles |= web_columns(body, roles, free_columns(body, roles))
    give("user", ("user", False), ("login", True))
    for column in [] if body.options.user_column else roles.get("user", []):
        if body.mostly(column, is_address) and not columns_named("login", [body.title(column)]):
            del roles["user"]  # Such as a `client`. Only in a web log is an address a user.
    if "user" not in roles and "address" in roles:
        roles["user"] = roles["address"]
    if missing := [role for role in ("user", "file") if role not in roles]:
        advice = f"{_NEEDS_A_USER}. If this has one, set" if "user" in missing else "Set"
        advice += f" {' and '.join(f'--{role}-column' for role in missing)}"
        advice += _OR_MATRIX * any(body.kind(n) in NUMBERS for n in body.columns[:3])
        advice += ", or --no-header if that row is data" * (not body.table.has_column_names)
        raise body.unclear(f"no column is named for the {' or the '.join(missing)}", advice)
    if "downstreamstatus" not in map(key, body.names or []):  # Traefik's RequestCount is a number.
        give("weight", ("weight", False))
    give("time", ("time", False))
    _complete_time(body, roles)
    names = body.titles(free_columns(body, roles))
    sizes = columns_named("size", names)
    if "status" in roles:
        sizes = (sizes or columns_named("bytes sent", names, by_ending=True))[:1]
    roles.setdefault("size", sizes if len(sizes) == 1 else [])
    roles["rating"] = [] if roles.get("weight") else columns_named("rating", names)[:1]
    if body.options.file_column is None:
        add_qualifiers(body, roles, free_columns(body, roles))


def _complete_time(body: Body, roles: Roles) -> None:
    """Find times under a less usual name, and join a day to its time of day."""
    kinds = {n: body.kind(n) for n in free_columns(body, roles)}
    days = [n for n, kind in kinds.items() if kind == "day" and not body.has_name(n, _OTHER_TIME)]
    clocks = [n for n, kind in kinds.items() if kind == "clock" and _is_time_of_day(body, n)]
    if "time" not in roles:
        dates = [n for n, kind in kinds.items() if kind in ("day", "date")]
        named = [n for n in kinds if kinds[n] in TIMES and body.has_name(n, _VIEW_TIME)]
        sure = dates if body.options.time_format or "status" in roles else days * bool(clocks)
        if found := sorted(named, key=days.__contains__) or sure:
            roles["time"] = found[:1]
        elif dates:
            doubt = f"if the dates in {body.label(dates[0])} are those of the views"
            body.notes.append(f"no times ({doubt}, set --time-column)")
    if len(time := roles.get("time", [])) != 1:
        return
    kind, is_chosen = body.kind(time[0]), body.options.time_column is not None
    by_name = {key(body.title(n)): n for n in (*kinds, *time)}
    if kind in ("whole", "clock") and by_name.keys() >= {"year", "month", "day"} and not is_chosen:
        clocks += time * (kind == "clock")
        time[:] = [by_name["year"], by_name["month"], by_name["day"], *clocks[-1:]]
    elif kind == "day" and clocks:
        time.append(min(clocks, key=lambda n: abs(n - time[0] - 0.5)))
    elif kind == "clock" and days:
        time.insert(0, min(days, key=lambda n: abs(n - time[0] + 0.5)))
    elif kind == "whole" and not is_chosen:  # Beside dates, small numbers may be hours or lengths.
        body.only("time", time + days[:1], "choose with --time-column")


def _is_time_of_day(body: Body, column: int) -> bool:
    """Whether clock times are no lengths: by their name, or since they reach 8:00."""
    says_so = re.search("time|hour|clock|^t(?:m|od)$", key(body.title(column)) or "time")
    is_late = any(re.match(r"0?[89]:|[12]\d|.*[mM]", cell) for cell in body.values(column))
    return not body.has_name(column, _OTHER_TIME) and bool(says_so or is_late)


def _by_layout(body: Body, roles: Roles, filtered: Collection[int]) -> None:
    """Give out the open roles without a header: the user, the file, and a time and a number.

    The last two may be missing, or in either order. Other columns are refused, unless the user has
    begun to number them.
    """
    is_numbered, ids = bool(roles), [role for role in ("user", "file") if role not in roles]
    if len(roles.get("time", [])) == 1:
        _complete_time(body, roles)
    free = [n for n in free_columns(body, roles) if n < 2 or body.values(n)]
    roles |= {role: [column] for role, column in zip(ids, free, strict=False)}
    roles |= web_columns(body, roles, free[len(ids) :])
    rest = {n: body.kind(n) for n in free_columns(body, roles) if n in free and n not in filtered}
    times = [n for n in rest if rest[n] in TIMES]
    times += [n + 1 for n in times if (rest[n], rest.get(n + 1)) == ("day", "clock")]
    others = [n for n in rest if n not in times]
    has_one_time = len([n for n in times if rest[n] != "clock"]) == 1
    has_weight = len(others) == 1 and rest[others[0]] in NUMBERS
    if has_one_time:
        roles.setdefault("time", times)
    if has_weight:
        roles.setdefault("weight", others)
    # Where the time has its own column, an id may be as large as one.
    fitting = (*IDS, "unix") if roles.get("time") and roles.get("weight") else IDS
    fits = all(role in roles and body.kind(roles[role][0]) in fitting for role in ids)
    is_complete = (has_one_time or not times) and (has_weight or not others)
    if not fits or not (is_numbered or is_complete) or _is_cache_trace(body, roles):
        raise body.unclear(
            "there is no header, and the columns are not clearly user, file, and perhaps a weight "
            "and a time",
            f"{_NEEDS_A_USER}. If this has one, number the columns with --user-column, "
            f"--file-column, --time-column and --weight-column (or --weight-column none)"
            f"{_OR_MATRIX}. If the cells are run together, set --delimiter",
        )


def _is_cache_trace(body: Body, roles: Roles) -> bool:
    """Whether a user, a file and a number could as well be a time, a file and its size."""
    amount = roles.get("weight") or roles.get("size")
    if roles.get("time") or not amount or body.options.user_column or body.options.weight_column:
        return False
    user, file, weight = roles["user"][0], roles["file"][0], amount[0]
    times, sizes = ([int(n) for n in body.values(each) if n.isdecimal()] for each in (user, weight))
    is_sorted = len(times) > 3 and times in (sorted(times), sorted(times, reverse=True))
    return is_sorted and max(sizes, default=0) >= _LEAST_SIZE and not body.varies(weight, by=file)
