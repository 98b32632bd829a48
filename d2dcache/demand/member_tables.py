"""Tables about members: who is in which cluster, and what an earlier plan had each one cache."""

import math
from collections import defaultdict
from dataclasses import replace
from difflib import get_close_matches
from functools import partial

import numpy as np

from ..common.csv_output import unguarded
from ..common.errors import warn
from ..common.wording import listed, shown
from ..tables.body import Body
from ..tables.cells.degrees import look_like_degrees, to_metres
from ..tables.cells.ids import IdColumn, plain_id, require_ids
from ..tables.cells.numbers import NumberColumn
from ..tables.names import columns_named, key
from ..tables.opening import open_body
from ..tables.options import ReadOptions, carried_over
from ..tables.sources import TableSource
from ..tables.table import Block
from .logs.columns import is_log_header
from .membership import ONLY_CLUSTER, Member

_ROLES = ("user", "cluster", "active", "priority", "x", "y")
_DEGREES = ("longitude", "latitude")
_TRUTHS = {
    **dict.fromkeys(("1", "1.0", "true", "t", "yes", "y", "on", "active"), True),
    **dict.fromkeys(("0", "0.0", "false", "f", "no", "n", "off", "inactive"), False),
}


def read_members_table(
    source: TableSource, log_options: ReadOptions
) -> dict[str, tuple[Member, ...]]:
    """Read each cluster's members, and warn of anything doubtful in the table."""
    with open_body(source, carried_over(log_options), _is_header) as body:
        columns = _columns(body, log_options.user_column)
        clusters = _clusters(body, columns, log_options.decimal)
    if body.skipped:
        _warn(body, body.skipped)
    if "latitude" in columns:
        return {name: _in_metres(members) for name, members in clusters.items()}
    positions = ([member.position_m for member in each] for each in clusters.values())
    if any(look_like_degrees(*np.transpose(np.array(each))) for each in positions if all(each)):
        _warn(body, "x and y are read as metres, but look like degrees; name them lon and lat")
    return clusters


def _warn(body: Body, doubt: str) -> None:
    warn(f"{body.name}: {doubt}")


def _in_metres(members: tuple[Member, ...]) -> tuple[Member, ...]:
    """The members with their longitudes and latitudes turned into metres."""
    if members[0].position_m is None:
        return members
    longitudes, latitudes = np.transpose(np.array([member.position_m for member in members]))
    places = zip(members, to_metres(latitudes, longitudes).tolist(), strict=True)
    return tuple(replace(member, position_m=(x, y)) for member, (x, y) in places)


def _clusters(
    body: Body, columns: dict[str, int], decimal: str | None
) -> dict[str, tuple[Member, ...]]:
    """Read all rows into each cluster's members, and refuse those that contradict each other."""
    blocks = list(body.blocks(list(columns.values())))
    cells = {role: [block.columns(n) for block in blocks] for n, role in enumerate(columns)}
    lines = [(block.table, line) for block in blocks for line in block.lines.tolist()]

    def numbers(role: str, name: str) -> list[float]:
        """A role's column as numbers, with NaN for an empty cell or a missing column."""
        if role not in cells:
            return [math.nan] * len(lines)
        column = NumberColumn(name, decimal, signed=role == name)
        for block in cells[role]:
            column.add(block.blanks_as_zero())
        is_empty = np.concatenate([block.equals("") for block in cells[role]])
        return list(np.where(is_empty, np.nan, column.finish()).tolist())

    users = _ids(body, cells["user"], "user")
    names = [ONLY_CLUSTER] * len(lines)
    if "cluster" in cells:
        names = _ids(body, cells["cluster"], "cluster")
    active = _truths(cells["active"]) if "active" in cells else [True] * len(lines)
    x, y = _DEGREES if "latitude" in columns else ("x", "y")
    weights, xs, ys = numbers("priority", "weight"), numbers(x, x), numbers(y, y)

    clusters: dict[str, list[Member]] = defaultdict(list)
    seen: dict[str, int] = {}
    for row, ((table, line), user) in enumerate(zip(lines, users, strict=True)):
        if seen.setdefault(user, row) != row:
            other, first = lines[seen[user]]
            place = f"{other.row_word} {first}" + ("" if other is table else f" of {other.name}")
            raise table.error(f"the user {shown(user)} is also in {place}", line)
        if math.isnan(xs[row]) != math.isnan(ys[row]):
            raise table.error(f"the user {shown(user)} needs both {x} and {y}", line)
        if (x, y) == _DEGREES and (abs(xs[row]) > 360 or abs(ys[row]) > 90):
            raise table.error(f"latitude {ys[row]:g}, longitude {xs[row]:g} is not on Earth", line)
        position = None if math.isnan(xs[row]) else (xs[row], ys[row])
        others = clusters[names[row]]
        if others and (others[0].position_m is None) != (position is None):
            raise table.error(
                f"only one of {shown(others[0].user)} and {shown(user)} has a position; give "
                f"one for all of the cluster {shown(names[row])} or for none",
                line,
            )
        weight = 1.0 if math.isnan(weights[row]) else weights[row]
        others.append(Member(user, active[row], weight, position))
    return {name: tuple(sorted(clusters[name], key=lambda m: m.user)) for name in sorted(clusters)}


def _is_header(cells: list[str]) -> bool:
    others = ("cluster", "active", "x", "latitude")
    return bool(columns_named("user", cells)) and any(columns_named(each, cells) for each in others)


def _columns(body: Body, user_column: str | int | None) -> dict[str, int]:
    """The column of each role, by name, or by place if there is no header."""
    expected = "the columns are user, cluster, and optionally active, weight, x, y or lat, lon"
    if body.names is None:
        if body.width not in (1, 2, 3, 6):
            raise body.table.error(f"add a header; {expected}")
        return {role: column for column, role in enumerate(_ROLES[: body.width])}
    found = {role: body.named(role) for role in _ROLES}
    if found["user"] is None and user_column in body.names:
        found["user"] = body.names.index(str(user_column))
    if found["user"] is None:
        found["user"] = next(iter(columns_named("address", body.names)), body.table.index_column)
    if found["x"] is None and columns_named("latitude", body.names):
        found |= {role: body.named(role) for role in _DEGREES}
    columns = {role: column for role, column in found.items() if column is not None}
    unused = [name for n, name in enumerate(body.names) if name and n not in columns.values()]
    if "user" not in columns or (len(columns) == 1 and unused):
        missing = "cluster" if "user" in columns else "user"
        raise body.table.error(f"no {missing} column among {listed(body.names)}; {expected}")
    for name in unused:
        for meant in get_close_matches(key(name), ["active", "weight"], n=1, cutoff=0.8):
            if not columns_named(meant, body.names):
                raise body.table.error(f"unknown column {shown(name)}; did you mean {meant!r}?")
    if "cluster" not in columns and unused:
        _warn(body, f"no column is named cluster, so all are in one; not used: {listed(unused)}")
    return columns


def _ids(body: Body, blocks: list[Block], name: str) -> list[str]:
    column = IdColumn(name)
    for cells in blocks:
        column.add(cells)
    ids, positions = column.finish()
    if column.note:
        _warn(body, column.note)
    return [ids[position] for position in positions.tolist()]


def _truths(blocks: list[Block]) -> list[bool]:
    """Whether each member is active.

    An empty cell means yes, but is refused in a column with only yeses, where it might mean no.
    """
    words = [[word.casefold() for word in cells.text.to_pylist()] for cells in blocks]
    only_yeses = {_TRUTHS.get(word) for each in words for word in each if word} == {True}
    for cells, each in zip(blocks, words, strict=True):
        bad = np.array([word not in _TRUTHS and (bool(word) or only_yeses) for word in each])
        if bad.any():
            raise cells.error(bad, "active is", "and must be yes or no, true or false, 1 or 0")
    return [_TRUTHS.get(word, True) for each in words for word in each]


def read_caches_table(source: TableSource) -> dict[str, dict[str, list[str]]]:
    """Read the files in a caches.csv, by cluster and user."""
    clusters: dict[str, dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
    with open_body(source, ReadOptions(), partial(is_log_header, options=ReadOptions())) as body:
        found = {role: body.named(role) for role in ("user", "file", "cluster")}
        if found["user"] is None or found["file"] is None:
            raise body.table.error(f"caches need a header with user and file, not {body.first_row}")
        columns = {role: column for role, column in found.items() if column is not None}
        for block in body.blocks(list(columns.values())):
            ids = []
            for index, role in enumerate(columns):
                require_ids(cells := block.columns(index), role)
                ids.append([unguarded(plain_id(text)) for text in cells.text.to_pylist()])
            for user, file, *cluster in zip(*ids, strict=True):
                clusters[cluster[0] if cluster else ""][user].append(file)
    return {name: dict(clusters[name]) for name in sorted(clusters)}
