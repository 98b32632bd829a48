"""Reading logs, members and caches from tables. docs/input.md has the formats and the rules."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TypeGuard, cast

from numpy.typing import ArrayLike

from ..tables.options import ReadOptions
from ..tables.sources import TableSource, is_frame, is_path_list
from .log import Log
from .membership import Member

LogSource = TableSource | Log
LoadedMembers = Sequence[Member] | Mapping[str, Sequence[Member]]
"""One cluster's, or each cluster's by its name."""
MembersSource = TableSource | LoadedMembers

ONLY_CLUSTER = "1"


def is_table(value: object) -> TypeGuard[LogSource]:
    """False for arrays and nested lists of numbers, and for lists of members."""
    return isinstance(value, str | os.PathLike | Log) or is_path_list(value) or is_frame(value)


def is_loaded_members(value: object) -> TypeGuard[LoadedMembers]:
    if isinstance(value, list | tuple):
        return all(isinstance(each, Member) for each in value)
    return isinstance(value, Mapping)


def read_log(path: LogSource, options: ReadOptions | None = None) -> Log:
    """Read a table of views, or a matrix of weights with a row for each user.

    `path` is a file, a folder, a pattern, "-", a list of those, a DataFrame or an Arrow table.
    A `Log` is taken as it is.
    """
    options = options or ReadOptions()
    if isinstance(path, Log):
        log = path
    else:
        from .logs.layout import read_log_table

        log = read_log_table(path, options)
    return replace(log, weight_kind=options.weight_kind) if options.weight_kind else log


def log_from_array(weights: ArrayLike) -> Log:
    """What `read_log` gives for the same matrix in a .npy file."""
    from .logs.matrix import from_array

    return from_array(weights, "preferences", "array")


def read_members(
    path: MembersSource, options: ReadOptions | None = None
) -> dict[str, tuple[Member, ...]]:
    """Each cluster's members, both in order of their ids.

    `options` describe the log, so only `encoding`, `decimal`, `user_column` and `skip_bad_rows`
    carry over. Members that are loaded already are taken as they are.
    """
    if is_loaded_members(path):
        clusters = path if isinstance(path, Mapping) else {ONLY_CLUSTER: path}
        return {str(name): tuple(members) for name, members in clusters.items()}
    from .member_tables import read_members_table

    return read_members_table(cast(TableSource, path), options or ReadOptions())


def read_caches(path: TableSource) -> dict[str, dict[str, list[str]]]:
    """The files in a caches.csv, by cluster and user."""
    from .member_tables import read_caches_table

    return read_caches_table(path)


def source_digest(source: LogSource | LoadedMembers) -> str:
    """SHA-256 of the content, whatever its name or place. For one file, that of its bytes."""
    from .digests import digest

    return digest(source)
