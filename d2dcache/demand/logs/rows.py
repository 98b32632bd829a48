"""Reading a log from a table with a row for each view."""

import re
from dataclasses import replace

import numpy as np

from ...common.errors import InputError
from ...common.wording import counted, format_period
from ...planner.arrays import Floats
from ...tables.arrow import pa
from ...tables.body import Body
from ...tables.cells.dates import SECONDS_PER_DAY
from ...tables.cells.ids import Ids, require_ids
from ...tables.cells.numbers import read_amounts
from ...tables.cells.times import LEAST_UNIX_TIME, read_times
from ...tables.formats.patterns import AccessLog
from ...tables.names import key, weight_kind
from ...tables.rows import Rows
from ...tables.units import NO_UNIT, SECONDS, Unit, unit_in_title
from ...tables.where import Conditions, filter_rows, filter_sample
from ..log import Log, canonical_log
from .columns import ROLES, Roles, find_roles, free_columns
from .event_kinds import may_hold_events, require_one_kind
from .file_columns import file_columns, file_ids, require_files
from .queries import cut_queries
from .web import WEB_ROLES, joined_ranges, keep_successful_gets

_HIGHEST_RATING = 10
_LEAST_USERS_TO_JUDGE, _SUSPECT_SHARE = 10, 0.9


def read_views(body: Body) -> Log:
    """Find the columns, read the rows that --where keeps, and say how they were read."""
    conditions = filter_sample(body)
    roles = find_roles(body, conditions)
    log, facts, notes = _views(body, roles, _requests(body, roles, conditions))
    pa.default_memory_pool().release_unused()
    if "rating" in roles:
        doubt = "" if body.names else f" (else set --weight-column {roles['rating'][0] + 1})"
        notes.append(f"each rating in {body.label(*roles['rating'])} is one view{doubt}")
    elif "weight" not in roles and "status" not in roles:
        notes.append("each row is one view")
    if not isinstance(body.table, AccessLog):
        notes.append(body.unused({*conditions, *(n for each in roles.values() for n in each)}))
    if zeros := len(log.weights) - int(np.count_nonzero(log.weights)):
        notes.append(f"{counted(zeros, 'row')} of weight 0, counted as no request")
    once = int(np.count_nonzero(np.bincount(log.user_index) == 1))
    if len(log.users) >= _LEAST_USERS_TO_JUDGE and once >= _SUSPECT_SHARE * len(log.users):
        notes.append(
            f"{once:,} of the {len(log.users):,} users appear only once, so "
            f"{body.label(*roles['user'])} is probably a request id (else set --user-column)"
        )
    if len(log.users) == 1 and roles["user"] == roles.get("address"):
        _refuse_shared_address(body, roles, log.users[0])
    log = _without_repeats(body, roles, canonical_log(log, body.name))
    return replace(log, description=body.describe(facts, notes))


def _refuse_shared_address(body: Body, roles: Roles, address: str) -> None:
    """Refuse a log's only address if it is a domain, or another column may tell users apart."""
    (user,), words = roles["user"], (n for n in free_columns(body, roles) if body.kind(n) == "word")
    if re.search(r"\.[a-z]{2,}$", address) or any(body.varies(n, by=user) for n in words):
        doubt = f"{body.label(user)} is the same in all rows, so it may be the server or a proxy"
        raise body.unclear(doubt, "Set --user-column")


def _requests(body: Body, roles: Roles, conditions: Conditions) -> Rows:
    """The rows that ask for a file, still as text."""
    unused = (column for column in free_columns(body, roles) if column not in conditions)
    kinds, file = [n for n in unused if may_hold_events(body, n)], f"file {roles['file'][0]}"
    wanted = {n: roles[n] for n in ("user", "weight", "time", "size", *WEB_ROLES) if n in roles}
    wanted |= {f"file {n}": [n] for n in file_columns(roles)} | {str(n): [n] for n in conditions}
    wanted[file] += wanted.pop("query", [])
    if wanted.get("address") == wanted["user"]:
        del wanted["address"]
    rows = body.read(wanted | {str(column): [column] for column in kinds})
    filter_rows(body, rows, conditions)
    if not roles.keys().isdisjoint(WEB_ROLES):
        keep_successful_gets(rows, file)
    for column in kinds:
        require_one_kind(body, column, Ids.of(rows.pop(str(column))))
    require_ids(rows, "user")
    require_files(body, rows, roles)
    cut_queries(rows, file)
    return rows


def _views(body: Body, roles: Roles, rows: Rows) -> tuple[Log, str, list[str]]:
    """The views, how many rows, users and files there were, and notes on the columns."""
    titles = {role: body.title(columns[0]) for role, columns in roles.items()}
    details, weight_unit = {}, NO_UNIT
    rows.remedies |= {role: f", or --{role}-column none" for role in ("weight", "time")}
    if "weight" in rows:
        weight_unit = read_amounts(rows, "weight", titles["weight"])
    size_unit = _read_sizes(rows, roles, titles["size"]) if "size" in rows else NO_UNIT
    if "time" in rows:
        details["time"] = read_times(rows, "time", body.options.time_unit)
    users, files = Ids.of(rows.pop("user")), file_ids(body, rows, roles)
    weights, times, sizes, statuses = (
        rows.array(role) if role in rows else None for role in ("weight", "time", "size", "status")
    )
    rows.clear()
    weights = weights if body.names else _confirmed(body, roles, weights, times)
    kind = weight_kind(titles.get("weight", ""))
    if weight_unit.base == SECONDS and not unit_in_title(titles["weight"]).base:
        kind = "time"  # The cells are durations.
    log = Log(
        *(users.ids, files.ids, users.positions, files.positions),
        weights=np.ones(len(users.positions)) if weights is None else weights,
        times=times,
        weight_kind="views" if weights is None else kind,
        sizes=sizes,
        size_unit=size_unit.name,
    )
    if times is not None:
        is_unix = details["time"].endswith("seconds") and times.min() >= LEAST_UNIX_TIME
        period = format_period(times.min(), times.max())
        details["time"] = f"{'Unix ' * bool(is_unix)}{details['time']}, {period}"
    details["weight"] = "time watched" * ((body.options.weight_kind or kind) == "time")
    details["size"] = log.size_unit
    used = [
        f"{role} = {body.label(*roles[role])}" + f" ({details.get(role)})" * bool(details.get(role))
        for role in ROLES
        if role in roles
    ]
    if roles.get("address", roles["user"]) != roles["user"]:
        used[0] += " or else the address"
    if statuses is not None and 206 in statuses:
        log = joined_ranges(body, roles, log, statuses == 206)
    counts = (len(users.positions), len(log.users), len(log.files))
    facts = ", ".join(map(counted, counts, ("row", "user", "file")))
    return log, facts, [", ".join(used), users.note("user"), files.note("file")]


def _read_sizes(rows: Rows, roles: Roles, title: str) -> Unit:
    """Read the sizes. Unless --size-column asked for them, a fault only drops them, with a note."""
    if rows.options.size_column is not None:
        return read_amounts(rows, "size", title, optional=True)
    rows.table.bad_rows.are_skipped = False
    try:
        return read_amounts(rows, "size", title, optional=True)
    except InputError as error:
        rows.notes.append(f"no sizes ({error} with --size-column)")
        del rows["size"], roles["size"]
        return NO_UNIT
    finally:
        rows.table.bad_rows.are_skipped = rows.options.skip_bad_rows


def _confirmed(
    body: Body, roles: Roles, weights: Floats | None, times: Floats | None
) -> Floats | None:
    """The weights of a log without a header, once all rows have confirmed its layout.

    They are None if they turn out to be ratings.
    """
    options, mixed = body.options, []
    if times is not None and options.time_column is None and body.kind(roles["time"][0]) == "unix":
        mixed += roles["time"] * bool(times.min() < LEAST_UNIX_TIME)
        doubt = f"if those times are bytes, set --size-column {roles['time'][0] + 1}"
        body.notes += [doubt] * (weights is None)
    if weights is not None and options.weight_column is None:
        mixed += roles["weight"] * bool(weights.max() >= LEAST_UNIX_TIME)
        # Small steps beside times or between "::" are ratings, as in the MovieLens files.
        on_a_scale = weights.max() <= _HIGHEST_RATING and not (weights % 0.5).any()
        if on_a_scale and (times is not None or body.table.delimiter == "::"):
            roles["rating"], weights = roles.pop("weight"), None
    if mixed:
        flags = (f"--{role}-column {mixed[0] + 1}" for role in ("weight", "time", "size"))
        doubt = f"{body.label(mixed[0])} has numbers as large as Unix times"
        raise body.unclear(doubt, f"Set {' or '.join(flags)}")
    return weights


def _without_repeats(body: Body, roles: Roles, log: Log) -> Log:
    """Drop each view that repeats the one before in a sorted log, as when an export is doubled.

    A log that has only dates keeps them, since a file may well be viewed twice in a day.
    """
    if log.times is None or body.options.accepts("repeats"):
        return log
    is_repeat = np.ones(len(log.times) - 1, dtype=np.bool_)
    for values in (log.times, log.user_index, log.file_index, log.weights):
        is_repeat &= values[1:] == values[:-1]
    if not is_repeat.any():
        return log
    # Local midnights are one or two times of day in UTC, and small numbers may count the days.
    clocks, time = np.unique(log.times % SECONDS_PER_DAY), roles["time"][-1]
    counts_days = key(body.title(time)) in ("day", "date") and log.times.max() < LEAST_UNIX_TIME
    if not clocks.any() or counts_days or (len(clocks) <= 2 and body.kind(time) == "day"):
        return log
    rows = counted(int(is_repeat.sum()), "row")
    body.notes.append(f"skipped {rows} with another's user, file and time (else --accept repeats)")
    return log.take(np.flatnonzero(np.append(~is_repeat, True)))  # The last has the largest size.
