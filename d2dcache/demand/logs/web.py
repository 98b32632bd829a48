"""Turning web requests into views, whether a server's log, a table or JSON carries them."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...common.wording import counted
from ...planner.arrays import Flags
from ...tables.arrow import flags, pa, pc
from ...tables.body import Body
from ...tables.formats.access_log import ADDRESS, COLUMNS, AccessLog
from ...tables.names import columns_named, key
from ...tables.options import ReadOptions
from ...tables.table import Block, ComputedColumn, Integers
from ..log import Log

LONGEST_PAUSE_S = 300
"""The longest time between two range requests that still belong to one view."""

_METHOD = re.compile(r"(?i)(?:GET|HEAD|POST|PUT|DELETE|OPTIONS|PATCH|CONNECT)(?:$| /| http)")
_STATUS = re.compile(r"(?:^|/)([0-9]+(?:[.,][0-9]*)?(?:[eE]\+?[0-9]+)?)(?:$| [A-Za-z])")
"""A status in a cell, as in `200`, `200.0`, `200 OK` and Squid's `TCP_MISS/200`."""
_USUAL_STATUSES = {200, 204, 206, *range(300, 309), *range(400, 430), 499, *range(500, 505)}
_STATUS_NAME = re.compile(r"(?:status|response|result)(?:code)?$|^(?:http)?code$")
_PRIVATE = re.compile(r'"?(?:10|127|192\.168|172\.(?:1[6-9]|2\d|3[01]))\.')
_WITH_PORT = r"^(?:((?:\d+\.){3}\d+)|\[([\da-fA-F:.]+)\]):\d+$"
_STAND_INS = ("address", "forwarded")
"""The roles of the addresses that stand in for a user who did not log in."""
_ROLES = ("status", "method", *_STAND_INS)
_URL = r"^(?:[A-Z]+ )?((?:/|https?://)[^?#]*?)(?:[?#].*| HTTP/\S*)$"


def web_columns(body: Body, taken: dict[str, int], options: ReadOptions) -> dict[str, int]:
    """The columns of the status, the method, and the addresses that stand in for a user.

    A table without statuses is no web log, and gets none of these roles.
    """
    names = body.names or []
    free = [column for column in range(body.width) if column not in taken.values()]
    methods = [column for column in (*free, taken["file"]) if body.mostly(column, _METHOD.match)]
    named = [column for column in free if names and _STATUS_NAME.search(key(names[column]))]
    named.sort(key=lambda column: bool(re.search("(?i)upstream|origin|sub|win32", names[column])))
    if isinstance(body.table, AccessLog):
        statuses, methods = [COLUMNS.index("status")], [COLUMNS.index("method")]
    elif methods and names:
        statuses = [column for column in named if body.mostly(column, _status)]
    else:  # A name alone, or a method alone, is weak evidence, so the codes must be usual ones.
        statuses = [
            column
            for column in (free if methods else named)
            if body.mostly(column, lambda cell: _status(cell) in _USUAL_STATUSES)
            and {200, 206} & set(map(_status, body.values(column)))
        ]
    found = {"status": statuses, "method": methods}
    if options.user_column is None:
        found |= {role: columns_named(role, names, by_ending=True) for role in _STAND_INS}
        clients = (found["address"] or [taken["user"]])[0]
        found["forwarded"] = [n for n in found["forwarded"] if _is_forwarded(body, n, clients)]
    return {role: columns[0] for role, columns in found.items() if columns and statuses}


def _is_forwarded(body: Body, column: int, clients: int) -> bool:
    """Whether a column holds the clients that a proxy asked for, and not the proxy's servers.

    Private addresses are servers if they all have ports, or are fewer than the clients.
    """
    addresses = set(body.values(column)) - {"-"}
    if not addresses or not all(map(_PRIVATE.match, addresses)):
        return True
    rows = [row.cells for row in body.sample if len(row.cells) > max(column, clients)]
    senders = {cells[clients] for cells in rows if cells[column] in addresses}
    return len(addresses) >= len(senders) and not all(":" in each for each in addresses)


class WebRequests:
    """Makes views of a web log's requests.

    Only a successful GET is a view, and the pieces of one download are one view. Making one has the
    body drop the other requests while it is read; `views` joins the pieces afterwards.
    """

    def __init__(self, body: Body, columns: dict[str, int], options: ReadOptions) -> None:
        self._body, self._columns = body, columns
        self._is_server_log = isinstance(body.table, AccessLog)
        self._cuts_queries = options.file_column is None and not self._is_server_log
        self._user_is_address = (
            self._is_server_log
            or columns.get("address") == columns["user"]
            or body.mostly(columns["user"], re.compile(f"{ADDRESS}|{_WITH_PORT}").fullmatch)
        )
        self._skipped: Counter[str] = Counter()
        self._changed: Counter[str] = Counter()
        self.places = [columns[role] for role in _ROLES if role in columns]
        self.is_range = ComputedColumn(lambda cells: _statuses(cells.columns(0)) == 206)
        """The reader of whether each request is for a range. Feed it the columns in `places`."""
        body.prepare(self.places, self._prepared)
        body.why_empty = "no request is a successful GET"

    def views(self, requests: Log) -> Log:
        """The log with its range requests joined. All that was done is added to the notes."""
        log, notes = requests, self._body.notes
        if skipped := +self._skipped:
            reasons = ", ".join(f"{count:,} {reason}" for reason, count in skipped.items())
            notes.append(f"skipped {counted(skipped.total(), 'request')} ({reasons})")
        for role, count in self._changed.items():
            what = "the forwarded-for or client address" if role == "user" else "the path alone"
            requests_changed = counted(count, "request")
            notes.append(f"the {role} of {requests_changed} is {what} (else set --{role}-column)")
        if (is_range := self.is_range.finish()).any():
            if log.times is None:
                notes.append("with no times to join them by, each range request is a view")
            else:
                log = self._joined(log, is_range)
        if joined := len(requests.weights) - len(log.weights):
            notes.append(f"joined {counted(joined, 'range request')} to the view before")
        return log

    def _prepared(self, block: Block, numbers: Sequence[int]) -> Block:
        """A block's successful GETs, with their users filled in and their queries cut off."""
        at = {role: numbers.index(n) for role, n in self._columns.items() if n in numbers}
        status = _statuses(block.columns(at["status"]))
        is_get = np.ones(len(status), dtype=np.bool_)
        if "method" in at:
            is_get = block.columns(at["method"]).each_distinct(_is_get, np.bool_)
        outcomes = {
            "other than GET": ~is_get,
            "not modified (304)": is_get & (status == 304),
            "redirected": is_get & (status // 100 == 3) & (status != 304),
            "that did not succeed": is_get & ((status < 200) | (status >= 400)),
        }
        self._skipped.update({reason: int(each.sum()) for reason, each in outcomes.items()})
        block = block.rows(is_get & (status // 100 == 2))
        cells = {role: block.columns(at[role]).text for role in at}
        rewritten = {"user": self._users(cells)}
        if self._cuts_queries:
            rewritten["file"] = pc.replace_substring_regex(cells["file"], _URL, r"\1")
        for role, text in rewritten.items():
            if count := int(flags(pc.not_equal(text, cells[role])).sum()):
                self._changed[role] += count
                block = block.with_column(at[role], text)
        return block

    def _users(self, cells: dict[str, pa.Array]) -> pa.Array:
        """Each request's user: who logged in, or whom a proxy asked for, or who connected."""
        user = cells["user"]
        client = user if self._user_is_address else cells.get("address", user)
        if self._user_is_address or "address" in cells:
            client = pc.replace_substring_regex(client, _WITH_PORT, r"\1\2")
        if "forwarded" in cells:
            first = pc.extract_regex(cells["forwarded"], rf"(?P<first>{ADDRESS})")
            client = pc.coalesce(pc.struct_field(first, "first"), client)
        is_anonymous = pc.is_in(user, pa.array(["", "-"]))
        return client if self._user_is_address else pc.if_else(is_anonymous, client, user)

    def _joined(self, log: Log, is_range: Flags) -> Log:
        """Join the range requests (status 206) with which a player fetches a video into one view.

        A view has its first request's time, and the bytes of its ranges or of the whole file.
        """
        assert log.times is not None
        order = np.lexsort([is_range, log.times, log.file_index, log.user_index])
        log, is_range = log.take(order), is_range[order]
        assert log.times is not None
        goes_on = (np.diff(log.user_index) == 0) & (np.diff(log.file_index) == 0)
        goes_on &= (np.diff(log.times) <= LONGEST_PAUSE_S) & (is_range[1:] | is_range[:-1])
        starts = np.flatnonzero(np.append(True, ~goes_on))
        views = log.take(starts)
        if "weight" in self._columns:
            views = replace(views, weights=np.add.reduceat(log.weights, starts))
        if log.sizes is None:
            return views
        are_pieces = not re.match("file|object|video", key(self._body.title(self._columns["size"])))
        in_ranges = np.where(is_range & are_pieces, np.nan_to_num(log.sizes), 0)
        largest = np.fmax.reduceat(log.sizes, starts)
        summed = np.maximum(largest, np.add.reduceat(in_ranges, starts))
        # Ranges may repeat, so their sum is cut to the largest full reply for that file.
        whole = np.zeros(len(log.files))
        np.fmax.at(whole, log.file_index[~is_range], log.sizes[~is_range])
        sizes = np.clip(np.where(whole > 0, whole, np.inf)[views.file_index], largest, summed)
        return replace(views, sizes=sizes)


def _status(cell: str) -> int:
    """The HTTP status in a cell, or 0 if it has none."""
    number = float(found[1].replace(",", ".")) if (found := _STATUS.search(cell)) else 0
    return int(number) if 100 <= number < 1000 else 0


def _statuses(cells: Block) -> Integers:
    return cells.each_distinct(_status, np.int64)


def _is_get(cell: str) -> bool:
    return cell.partition(" ")[0].upper() == "GET"
