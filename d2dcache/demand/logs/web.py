"""Turning web requests into views, whether a server's log, a table or JSON carries them."""

import re
from dataclasses import replace

import numpy as np

from ...common.wording import counted
from ...planner.arrays import Flags
from ...tables.arrow import pa, pc
from ...tables.body import Body
from ...tables.cells.ids import Ids
from ...tables.cells.numbers import MISSING
from ...tables.formats.patterns import ADDRESS, AccessLog
from ...tables.names import columns_named, key
from ...tables.rows import JOINT, Cells, Rows
from ...tables.units import unit_named
from ..log import Log

WEB_ROLES = ("status", "method", "address", "forwarded", "query")
LONGEST_PAUSE_S = 300
"""The longest time between two range requests that still belong to one view."""
_MOST_PROBE_BYTES, _PROBE_SHARE = 100_000, 0.01
"""Ranges are a probe if they total two bytes, or under both 100 kB and 1% of their file."""

_TO_URL = {
    rf"^[A-Z]+ ((?:/|http)[^\s{JOINT}]*)(?: HTTP/[\d.]*)?": r"\1",
    rf"(\?.*){JOINT}.*|{JOINT}-?$": r"\1",
    rf"{JOINT}\??": "?",
}
_URL = re.compile(r"(?:[A-Z]+ )?(?:/|https?://)")
_URL_NAME = re.compile(r"(?!.*(?:refer|prev|next|redirect)).*(?:ur[il]|request(?:line)?)")
_METHOD = re.compile(r"(?i)(?:GET|HEAD|POST|PUT|DELETE|OPTIONS|PATCH|CONNECT)(?:$| /| http)")
_STATUS = re.compile(r"(?:^|/)([0-9]+(?:[.,][0-9]*)?(?:[eE]\+?[0-9]+)?)(?:$| [A-Za-z])")
"""A status in a cell, as in `200`, `200.0`, `200 OK` and Squid's `TCP_MISS/200`."""
_USUAL_STATUSES = {200, 204, 206, *range(300, 309), *range(400, 430), 499, *range(500, 505)}
_STATUS_NAME = re.compile(r".*(?:status|response|result)(?:code)?|(?:http)?code")
_PRIVATE = re.compile(r'"?(?:10|127|192\.168|172\.(?:1[6-9]|2\d|3[01]))\.')
_NO_LOGIN = rf'{MISSING}|^(?:""|-1|anon(?:ymous)?|guest)$'
_WITH_PORT = r"^(?:((?:\d+\.){3}\d+)|\[([\da-fA-F:.]+)\]):\d+$"
is_address = re.compile(f"{ADDRESS}|{_WITH_PORT}").fullmatch


def web_columns(body: Body, roles: dict[str, list[int]], free: list[int]) -> dict[str, list[int]]:
    """The columns of the `WEB_ROLES`, if the rows have HTTP statuses or their files are URLs."""
    file, names = roles.get("file", [])[:1], body.titles(free)
    methods = [column for column in (*free, *file) if body.mostly(column, _METHOD.match)]
    named = [column for column in free if body.has_name(column, _STATUS_NAME)]
    named.sort(key=lambda column: bool(re.search("(?i)upstream|origin|sub|win32", names[column])))
    statuses = [
        column
        for column in (named if body.names or not methods else free)
        if body.mostly(column, lambda cell: _status(cell) in _USUAL_STATUSES)
        if methods or {200, 206} & set(map(_status, body.values(column)))
    ]
    addresses = [n for n in columns_named("user", names) if body.mostly(n, is_address)]
    addresses += columns_named("address", names, by_ending=True)
    if isinstance(body.table, AccessLog):
        statuses, methods, addresses = named, [names.index("method")], [0] * (0 in free)
    elif not statuses and not any(body.mostly(column, _URL.match) for column in file):
        return {}
    forwarded = columns_named("forwarded", names, by_ending=True) if addresses else []
    forwarded = [n for n in forwarded if n != addresses[0] and _is_forwarded(body, n, addresses[0])]
    queries = columns_named("query", names, by_ending=True)
    found = zip(WEB_ROLES, (statuses, methods, addresses, forwarded, queries), strict=True)
    return {role: columns[:1] for role, columns in found if columns}


def whole_url(body: Body, file: int) -> int:
    """The column `file`, or one such as `request_uri` that has its paths with their queries."""
    named = (n for n in body.columns if body.has_name(n, _URL_NAME))
    rows = [row for row in body.sample if _URL.match(row[file])]
    return next((n for n in named if any(f"{row[file]}?" in row[n] for row in rows)), file)


def _is_forwarded(body: Body, column: int, clients: int) -> bool:
    """Whether a column holds the clients that a proxy asked for, and not the proxy's servers.

    Private addresses are servers if they all have ports, or are fewer than the clients.
    """
    addresses = set(body.values(column)) - {"-"}
    senders = {row[clients] for row in body.sample if row[column] in addresses}
    are_servers = len(addresses) < len(senders) or all(":" in each for each in addresses)
    return not (addresses and are_servers and all(map(_PRIVATE.match, addresses)))


def keep_successful_gets(rows: Rows, file: str) -> None:
    """Drop the other requests, fill in the users, and make URLs of the role `file`."""
    status = np.full(len(rows["user"].codes), 200)
    if "status" in rows:
        rows["status"].values = rows["status"].each(_status)
        status = rows.array("status")
    method = rows.pop("method", None)
    is_get = method.match(r"(?i)^GET\b")[method.codes] if method else status >= 0
    is_view = is_get & (status // 100 == 2)
    outcomes = {
        "other than GET": ~is_get,
        "not modified (304)": is_get & (status == 304),
        "redirected": is_get & (status // 100 == 3) & (status != 304),
        "that did not succeed": is_get & ((status < 200) | (status >= 400)),
    }
    if reasons := [f"{each.sum():,} {reason}" for reason, each in outcomes.items() if each.any()]:
        rows.notes.append(f"skipped {counted((~is_view).sum(), 'request')} ({', '.join(reasons)})")
    rows.keep(is_view, "no request is a successful GET")
    # A request line loses its method and protocol, and a query in a column of its own is added.
    for pattern, url in _TO_URL.items():
        rows[file].values = pc.replace_substring_regex(rows[file].values, pattern, url)

    client = rows.pop("address") if (has_logins := "address" in rows) else rows["user"]
    client.values = pc.replace_substring_regex(client.values, _WITH_PORT, r"\1\2")
    if forwarded := rows.pop("forwarded", None):
        first = pc.struct_field(pc.extract_regex(forwarded.values, f"(?P<a>{ADDRESS})"), "a")
        client = _either(Cells(first.fill_null(""), forwarded.codes), client)
    rows["user"] = user = _either(rows["user"], client) if has_logins else client
    user.values = pc.replace_substring_regex(user.values, "^-$", "")  # So that it is a bad row.


def _either(first: Cells, second: Cells) -> Cells:
    """Each row's first cell, or its second if the first is empty."""
    both = Cells.beside(first, second)
    is_empty = first.match(_NO_LOGIN)[first.codes]
    return Cells(both.values, np.where(is_empty, both.codes[:, 1], first.codes))


def joined_ranges(body: Body, roles: dict[str, list[int]], log: Log, is_range: Flags) -> Log:
    """Join the range requests (status 206) with which a player fetches a video into one view.

    A view has its first request's time, and the bytes of its ranges or of the whole file.
    """
    times = is_range if log.times is None else log.times
    order = np.lexsort([is_range, times, log.file_index, log.user_index])
    log, is_range = log.take(order), is_range[order]
    goes_on = (np.diff(log.user_index) == 0) & (np.diff(log.file_index) == 0)
    goes_on &= is_range[1:] | is_range[:-1]
    goes_on &= False if log.times is None else np.diff(log.times) <= LONGEST_PAUSE_S
    views = log.take(starts := np.flatnonzero(np.append(True, ~goes_on)))
    if log.times is None:
        body.notes.append("with no times to join them by, each range request is a view")
    elif goes_on.any():
        body.notes.append(
            f"joined {counted(int(goes_on.sum()), 'range request')} to the view before"
        )
    if "weight" in roles:
        views = replace(views, weights=np.add.reduceat(log.weights, starts))
    if log.sizes is None:
        return views
    are_pieces = not re.match("file|object|video", key(body.title(roles["size"][0])))
    largest = np.fmax.reduceat(log.sizes, starts)
    in_ranges = np.add.reduceat(np.nan_to_num(log.sizes) * (is_range & are_pieces), starts)
    sent = np.maximum(largest, in_ranges)
    # Ranges may repeat, so their sum is cut to the largest full reply for that file.
    whole = np.zeros(len(log.files))
    np.fmax.at(whole, log.file_index[~is_range], log.sizes[~is_range])
    sizes = np.clip(np.where(whole > 0, whole, np.inf)[views.file_index], largest, sent)
    is_partial = np.logical_and.reduceat(is_range, starts)
    return _without_probes(body, replace(views, sizes=sizes), is_partial)


def _without_probes(body: Body, views: Log, is_partial: Flags) -> Log:
    """Drop the ranges with which a player only asks whether a file is there, and how large."""
    assert views.sizes is not None
    sent, most = views.sizes * unit_named(views.size_unit).scale, np.zeros(len(views.files))
    np.fmax.at(most, views.file_index, sent)
    is_small = sent < np.minimum(_PROBE_SHARE * most[views.file_index], _MOST_PROBE_BYTES)
    if not (is_probe := is_partial & (is_small | (sent <= 2))).any():
        return views
    if is_probe.all():
        raise body.table.error(
            "every request is a probe of a few bytes; else set --size-column none"
        )
    body.notes.append(f"skipped {counted(int(is_probe.sum()), 'probe')} of a few bytes")
    views = views.take(np.flatnonzero(~is_probe))
    users, user_index = Ids.of(Cells(pa.chunked_array([views.users]), views.user_index))
    files, file_index = Ids.of(Cells(pa.chunked_array([views.files]), views.file_index))
    return replace(views, users=users, user_index=user_index, files=files, file_index=file_index)


def _status(cell: str) -> int:
    """The HTTP status in a cell, or 0 if it has none."""
    number = float(found[1].replace(",", ".")) if (found := _STATUS.search(cell)) else 0
    return int(number) if 100 <= number < 1000 else 0
