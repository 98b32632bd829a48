"""Tables about members: who is in which cluster, and what an earlier plan had each one cache."""

import math
from collections import defaultdict
from difflib import get_close_matches
from functools import partial

import numpy as np

from ..common.csv_output import unguarded
from ..common.errors import warn
from ..common.wording import counted, shown
from ..tables.body import Body
from ..tables.cells.coordinates import in_metres, read_coordinates
from ..tables.cells.ids import Ids, require_ids
from ..tables.cells.numbers import parse_numbers, read_amounts
from ..tables.names import columns_named, key
from ..tables.opening import open_body
from ..tables.options import ReadOptions
from ..tables.rows import Rows
from ..tables.sources import TableSource
from .logs.columns import is_log_header
from .membership import ONLY_CLUSTER, Member

_BY_PLACE = ("user", "cluster", "active", "weight", "x", "y")
_VAGUE_NAMES = ("id", "name")
"""Names that stand for the user if no column has a better one."""
_DEGREES = ("longitude", "latitude")
_LIMITS = ("cache_size", "capacity", "upload_limit")
"""The optional columns of amounts, each named as its field of `Member`. An empty cell sets none."""
_YES, _NO = "(?i)^(1|1.0|true|t|yes|y|on|active)$", "(?i)^(0|0.0|false|f|no|n|off|inactive)$"


def read_members_table(
    source: TableSource, options: ReadOptions
) -> tuple[dict[str, tuple[Member, ...]], str]:
    """Read each cluster's members, and say in a line how the table was read."""
    with open_body(source, options.for_other_tables(), _is_header) as body:
        columns = _columns(body, options.user_column)
        rows = body.read({role: [column] for role, column in columns.items()})
        require_ids(rows, "user", "cluster")
        _read_values(rows)
        for role in filter(rows.__contains__, _LIMITS):
            _read_limits(rows, role, body.title(columns[role]))
    ids = {role: Ids.of(rows[role]) for role in ("user", "cluster") if role in rows}
    users, first_rows = ids["user"].cells(), np.unique(ids["user"].positions, return_index=True)[1]
    for row in np.setdiff1d(np.arange(len(users)), first_rows)[:1]:
        raise rows.error(row, f"the user {shown(users[row])} is listed a second time")
    fields = {n: rows.array(n).tolist() for n in ("active", "weight", *_LIMITS) if n in rows}
    names = ids["cluster"].cells() if "cluster" in ids else [ONLY_CLUSTER] * len(users)
    by_cluster: dict[str, list[int]] = {name: [] for name in sorted(set(names))}
    for row in first_rows.tolist():  # In the order of the ids.
        by_cluster[names[row]].append(row)
    clusters = {
        name: tuple(
            Member(users[row], position_m=position, **{n: each[row] for n, each in fields.items()})
            for row, position in zip(own, _positions(rows, own), strict=True)
        )
        for name, own in by_cluster.items()
    }
    for doubt in filter(None, (column.note(role) for role, column in ids.items())):
        warn(f"{body.name}: {doubt}")
    used = ", ".join(f"{role} = {body.label(column)}" for role, column in columns.items())
    facts = f"{counted(len(users), 'member')} in {counted(len(clusters), 'cluster')}"
    return clusters, body.describe(facts, [used, body.unused(columns.values())])


def _read_values(rows: Rows) -> None:
    """Read the positions, the weights, and who is active."""
    read_coordinates(rows, {}, empty=np.nan)
    if "weight" in rows:
        rows["weight"].values = parse_numbers(rows, "weight", empty=1.0)
    if cells := rows.get("active"):
        is_yes, is_no = cells.match(_YES), cells.match(_NO)
        # An empty cell means yes, but in a column with only yeses it might mean no.
        is_known = is_yes | is_no | (cells.match("^$") & (is_no.any() or not is_yes.any()))
        rows.require("active", is_known, "active is", "and not yes or no, true or false, 1 or 0")
        cells.values = ~is_no


def _read_limits(rows: Rows, role: str, title: str) -> None:
    """Read a column of limits. One with a unit becomes text, as the job's unit may be another."""
    unit = read_amounts(rows, role, title, optional=True)
    if role == "cache_size":
        if unit.base:
            raise rows.table.error(f"{shown(title)} counts files; name a column of sizes capacity")
        rows.reject(rows.array(role) % 1 > 0, "the cache_size is not a whole number")

    def limit(amount: float) -> str | float | None:
        if math.isnan(amount):
            return None
        if unit.base:
            return f"{amount * unit.scale:.15g}{unit.base}"
        return int(amount) if amount.is_integer() else amount

    rows[role].values = np.array(list(map(limit, rows[role].values.tolist())), dtype=object)


def _positions(rows: Rows, own: list[int]) -> list[tuple[float, float] | None]:
    """The positions in metres of a cluster's rows, all of which have one or none."""
    axes = _DEGREES if rows.keys() & _DEGREES else ("x", "y")
    nothing = np.full(len(own), np.nan)
    xs, ys = (rows[n].values[rows[n].codes[own]] if n in rows else nothing for n in axes)
    if np.isnan([xs, ys]).all():
        return [None] * len(own)
    if (is_missing := np.isnan(xs + ys)).any():
        fault = f"a position needs both {' and '.join(axes)}, for all of a cluster or for none"
        raise rows.error(own[is_missing.argmax()], fault)
    return [(x, y) for x, y in in_metres(rows, xs, ys).tolist()]


def _is_header(cells: list[str]) -> bool:
    """Whether a row names a user and more, or has a name that no user or cluster would have."""
    has_more = any(columns_named(each, cells) for each in ("cluster", "active", "x", "latitude"))
    has_user = columns_named("user", cells) or key(cells[0]) in _VAGUE_NAMES
    return bool((has_user and has_more) or {*map(key, cells)} & {"cluster", *map(key, _LIMITS)})


def _columns(body: Body, user_column: str | int | None) -> dict[str, int]:
    """The column of each role, by name, or by place if there is no header."""
    expected = (
        "The columns are user, cluster, and perhaps active, weight, cache_size or capacity, "
        "upload_limit, and x, y or lat, lon"
    )
    if body.names is None:
        if body.width not in (1, 2, 3, 6):
            raise body.unclear("add a header", expected)
        return dict(zip(_BY_PLACE, range(body.width), strict=False))
    axes = ("x", "y") if columns_named("x", body.names) else ("y", *_DEGREES)
    found = {role: body.named(role) for role in ("user", "cluster", "active", *_LIMITS, *axes)}
    found["weight"] = body.named("priority")
    if found["user"] is None:
        chosen = [n for n, name in enumerate(body.names) if name == user_column]
        chosen += [*columns_named("address", body.names), *body.table.index_columns[-1:]]
        vague = [n for n, name in enumerate(body.names) if key(name) in _VAGUE_NAMES]
        found["user"] = body.only("user", chosen[:1] or vague, "name one of them user")
    columns = {role: column for role, column in found.items() if column is not None}
    unused = [name for n, name in enumerate(body.names) if name and n not in columns.values()]
    if "user" not in columns or (len(columns) == 1 and unused):
        missing = "cluster" if "user" in columns else "user"
        raise body.unclear(f"there is no {missing} column", expected)
    for name in unused:
        # A height is no misspelt weight.
        roles = [n for n in ("active", "weight", "cluster", *_LIMITS) if n[0] in key(name)]
        for meant in get_close_matches(key(name), set(roles) - set(columns), 1, 0.8):
            raise body.table.error(f"unknown column {shown(name)}; did you mean {meant!r}?")
    return columns


def read_caches_table(source: TableSource) -> dict[str, dict[str, list[str]]]:
    """Read the files in a caches.csv, by cluster and user."""
    with open_body(source, ReadOptions(), partial(is_log_header, options=ReadOptions())) as body:
        found = {role: body.named(role) for role in ("user", "file", "cluster")}
        if found["user"] is None or found["file"] is None:
            raise body.unclear("caches need a header with user and file", "Give a caches.csv")
        rows = body.read({role: [n] for role, n in found.items() if n is not None})
        require_ids(rows, *found)
    clusters: dict[str, dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
    columns = (map(unguarded, Ids.of(cells).cells()) for cells in rows.values())
    for user, file, *cluster in zip(*columns, strict=True):
        clusters[cluster[0] if cluster else ""][user].append(file)
    return {name: dict(clusters[name]) for name in sorted(clusters)}
