"""Finding which column of a log is which: as the user says, by name, or by place and content.

`find_roles` first takes the columns that options name. The roles that are still open go by the
header's names, or without a header by place. Then come the columns that qualify those: a web
request's status, a size, a title's episode, a date's time of day. All of this looks at the first
rows only, so `Roles` marks what must be confirmed when all rows have been read.
"""

from collections.abc import Collection, Iterator

from ...common.errors import InputError
from ...common.wording import listed
from ...tables.body import Body, is_value
from ...tables.cells.numbers import is_number
from ...tables.formats.access_log import AccessLog
from ...tables.names import columns_named, is_log_name, key
from ...tables.options import NO_COLUMN, ReadOptions, column_names
from .file_columns import add_qualifiers, without_episodes
from .outcome import NEEDS_A_USER, starts_with_times
from .roles import Roles
from .time_columns import (
    could_be_unix_time,
    find_time_by_content,
    find_time_by_pattern,
    is_spelled_date,
    join_date_and_clock,
)
from .web import web_columns

_ROLES = ("user", "file", "weight", "time", "size")
_LEAST_FILLED_SHARE = 0.2
_COLUMNS_LOOKED_AT = 20


def column_choices(options: ReadOptions) -> dict[str, str | int | tuple[str | int, ...]]:
    """The columns that the options name, by role."""
    choices = {role: getattr(options, f"{role}_column") for role in _ROLES}
    return {role: choice for role, choice in choices.items() if choice is not None}


def is_log_header(cells: list[str], options: ReadOptions) -> bool:
    """Whether a row names both a user and a file, as usual or as the options do."""
    choices = column_choices(options)

    def is_named(role: str) -> bool:
        choice = choices.get(role)
        if names := [name for name in column_names(choice) if name and not name.isdecimal()]:
            keys = set(map(key, cells))
            return key(str(choice)) in keys or not keys.isdisjoint(map(key, names))
        has_address = role == "user" and columns_named("address", cells)
        return bool(has_address or columns_named(role, cells))

    return is_named("user") and is_named("file")


def find_roles(body: Body, options: ReadOptions, filtered: Collection[int]) -> Roles:
    """Give out the roles, judging by the first rows. `filtered` are the columns of --where."""
    roles, choices = Roles(), column_choices(options)
    for role, choice in choices.items():
        if role in ("user", "file") or str(choice).lower() != NO_COLUMN:
            span = list(dict.fromkeys(body.all_chosen(choice, f"--{role}-column")))
            if len(span) > 1 and role not in ("file", "time"):
                raise body.table.error(f"--{role}-column takes one column, not {choice!r}")
            if twice := roles.taken.intersection(span):
                raise body.table.error(f"{body.label(min(twice))} is given for two roles")
            roles.give(role, span)
    open_roles = [role for role in _ROLES if role not in choices and role != "size"]
    names = body.names or []
    if names:
        _by_name(body, roles, open_roles)
    else:
        _by_place(body, roles, open_roles, options, filtered)
    roles.columns |= web_columns(body, roles.columns, options)
    # In Traefik's log, RequestCount numbers the requests.
    is_traefik = {"requestcount", "downstreamstatus"} <= set(map(key, names))
    if is_traefik and "weight" in open_roles and "weight" in roles.columns:
        del roles.columns["weight"]
    if "size" not in choices:
        sizes = columns_named("size", names[: body.width - len(body.partition)])
        if "status" in roles.columns:
            roles.offer("size", sizes or columns_named("bytes sent", names, by_ending=True))
        elif len(set(sizes) - roles.taken) == 1:
            roles.offer("size", sizes)
    if "file" in open_roles:
        add_qualifiers(body, roles)
    if names:
        if "time" in open_roles and "time" not in roles.columns and not options.time_format:
            find_time_by_content(body, roles)
        _complete_time(body, roles, options)
    return roles


def _complete_time(body: Body, roles: Roles, options: ReadOptions) -> None:
    """Find the columns that --time-format fits, or the other half of a date or a time of day."""
    is_declined = options.time_column is not None and "time" not in roles.columns
    if is_declined or len(roles.spans.get("time", ())) > 1:
        return
    if options.time_format:
        find_time_by_pattern(body, roles, options.time_format)
    elif "time" in roles.columns:
        join_date_and_clock(body, roles)


def _by_name(body: Body, roles: Roles, open_roles: list[str]) -> None:
    """Give each open role the column whose name fits it best, passing over nearly empty ones."""
    columns, names = roles.columns, body.names or []
    stored = names[: body.width - len(body.partition)]
    filled = [name if _is_filled(body, column) else "" for column, name in enumerate(names)]
    for role in open_roles:
        usual = columns_named(role, stored)
        if role == "user":
            usual = usual or columns_named("address", stored)[:1]
        for found in (*_candidates(role, filled, len(stored)), usual):
            rivals = without_episodes(body, found) if role == "file" else found
            column = body.only(role, rivals, f"choose with --{role}-column")
            if column is not None and column not in roles.taken:
                columns[role] = column
                break
        if usual and not any(filled[each] for each in usual) and columns.get(role) not in usual:
            body.notes.append(f"{body.label(usual[0])} is nearly empty (else set --{role}-column)")
    if missing := [role for role in ("user", "file") if role not in columns]:
        raise _missing_error(body, missing)
    if "weight" not in columns:
        for column in columns_named("rating", stored)[:1]:
            columns["rating"] = column


def _missing_error(body: Body, missing: list[str]) -> InputError:
    """The refusal of a header without a user or a file. It advises only what the rows allow."""
    names = body.names or []
    advice = f"set {' and '.join(f'--{role}-column' for role in missing)}"
    is_over_values = any(
        body.mostly(n, is_value) and not is_value(names[n]) for n in range(body.width)
    )
    if sum(map(is_log_name, names)) < 2 and not is_over_values:
        advice += ", or --no-header if that row is data"
    advice += _matrix_advice(body)
    why = f". {NEEDS_A_USER}. If this table has one, " if "user" in missing else "; "
    message = f"no {' or '.join(missing)} column among {listed(names)}{why}{advice}"
    return body.table.error(message, body.first_line)


def _matrix_advice(body: Body) -> str:
    """The advice to read the table as a matrix, if its first rows could be those of one."""
    first, *others = range(body.margin, body.width)
    labels, numeric = body.values(first), [n for n in others if body.mostly(n, is_number)]
    is_label = not body.mostly(first, is_number) or columns_named("user", [body.title(first)])
    could_be_matrix = (
        2 * len(numeric) > len(others) if body.names else len(numeric) == len(others)
    ) and not (is_label and len(set(labels)) < len(labels))
    has_times = any(starts_with_times(body, n) for n in (first, *others[:_COLUMNS_LOOKED_AT]))
    return ", or --layout matrix if the columns are files" * (could_be_matrix and not has_times)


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


def _by_place(
    body: Body, roles: Roles, open_roles: list[str], options: ReadOptions, filtered: Collection[int]
) -> None:
    """Give out the open roles without a header.

    The user comes first, then the file, and then a weight and a time in either order. A column of
    dates is the time wherever it stands.
    """
    columns = roles.columns
    in_use = {n for n in range(body.margin, body.width) if n < 2 or body.values(n)}

    def free() -> list[int]:
        return [n for n in roles.free(body) if n in in_use]

    dates = [column for column in free() if body.mostly(column, is_spelled_date)]
    if "time" in open_roles and len(dates) == 1 and body.width > 2 and not options.time_format:
        columns["time"] = dates[0]
    _complete_time(body, roles, options)
    for role in ("user", "file"):
        if role in open_roles:
            if not free():
                raise body.table.error(
                    f"there is no {role} column in {listed(body.sample[0].cells)}; a table needs "
                    "a user and a file in each row. Set --delimiter if they are run together",
                    body.sample[0].line,
                )
            columns[role] = free()[0]
    times = [column for column in free() if body.mostly(column, could_be_unix_time)]
    if "time" in open_roles and "time" not in columns and len(times) == 1:
        columns["time"] = times[0]
        roles.guessed.add("time")
        join_date_and_clock(body, roles)
    rest = [column for column in free() if "time" in open_roles or column not in times + dates]
    rest = [column for column in rest if column not in filtered]
    if len(rest) == 1 and "weight" in open_roles:
        columns["weight"] = rest[0]
        roles.guessed.add("weight")
    elif rest and {"user", "file", "weight"} <= set(open_roles):
        raise body.table.error(
            f"there is no header to say what {listed(body.sample[0].cells)} are. A log needs a "
            "user and a file in each row: number the columns with --user-column, --file-column, "
            f"--weight-column and --time-column{_matrix_advice(body)}",
            body.sample[0].line,
        )


def column_notes(
    body: Body, roles: Roles, details: dict[str, str], filtered: Collection[int]
) -> list[str]:
    """Which columns were used, with `details` on some roles, and which were not."""
    columns, used = roles.columns, []
    for role in (role for role in _ROLES if role in columns):
        span = roles.span("hour" if role == "time" and "hour" in columns else role)
        label = " with ".join(map(body.label, span))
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
    return [*notes, body.unused({*roles.taken, *filtered})]
