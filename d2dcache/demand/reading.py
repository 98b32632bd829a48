"""Reading logs, members and caches from tables. docs/input.md has the formats and the rules.

The readers load pyarrow, so each is imported only when it is needed.
"""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import TypeGuard, cast

from numpy.typing import ArrayLike

from ..common.errors import InputError, warn
from ..tables.options import ReadOptions
from ..tables.sources import TableSource, is_frame, is_path_list, open_files, source_name
from .log import Log
from .membership import ONLY_CLUSTER, Member

LogSource = TableSource | Log
LoadedMembers = Sequence[Member] | Mapping[str, Sequence[Member]]
"""The members of one cluster, or those of each cluster by its name."""
MembersSource = TableSource | LoadedMembers


def is_table(value: object) -> TypeGuard[LogSource]:
    """Whether a value is a table or a `Log`, and not an array, nested lists or members."""
    return isinstance(value, str | os.PathLike | Log) or is_path_list(value) or is_frame(value)


def is_loaded_members(value: object) -> TypeGuard[LoadedMembers]:
    """Whether a value holds `Member`s already, and so is no table to read."""
    if isinstance(value, list | tuple):
        return all(isinstance(each, Member) for each in value)
    return isinstance(value, Mapping)


def read_log(path: LogSource, options: ReadOptions | None = None) -> Log:
    """Read a table of views, or a matrix of weights with a row for each user.

    `path` is a file, a folder, a pattern, "-", a list of those, a DataFrame or an Arrow table.
    A `Log` is taken as it is.
    """
    options = options or ReadOptions()
    if isinstance(path, Log) and options.where:
        warn("`where` has no effect on an array, or on a Log that has been read already")
    log = path if isinstance(path, Log) else _read_log_table(path, options)
    return replace(log, weight_kind=options.weight_kind) if options.weight_kind else log


def _read_log_table(source: TableSource, options: ReadOptions) -> Log:
    """Read a table as a matrix or as rows of views, as the options or else its content say."""
    from ..tables.formats.frames import FrameTable
    from ..tables.opening import open_body
    from .logs import columns, matrix, rows

    choices = columns.column_choices(options) or options.where or options.query
    wants_log = options.layout == "log" or bool(choices)
    is_header = partial(columns.is_log_header, options=options)
    with open_files(source) as files:
        is_array = len(files) == 1 and files[0].starts_with(b"\x93NUMPY")
        if wants_log and (is_array or options.layout == "matrix"):
            name = source_name(source)
            raise InputError(f"{name} is read as a matrix, which has no columns to choose")
        if is_array:
            return matrix.read_npy(files[0])
        frames = [FrameTable(source)] if is_frame(source) else []
        if frames and not wants_log and (log := matrix.from_frame(frames[0], options.layout)):
            return log
        advice = "; set --no-header if that row is data"
        with open_body(source, options, is_header, frames or files, advice) as body:
            if options.layout == "matrix" or (not wants_log and matrix.is_matrix(body)):
                return matrix.read_matrix(body)
            return rows.read_views(body)


def log_from_array(weights: ArrayLike) -> Log:
    """What `read_log` gives for the same matrix in a .npy file."""
    from .logs.matrix import from_array

    return from_array(weights, "preferences", "array")


def needs_reading(source: object) -> bool:
    """Whether a source is a table that has yet to be read, and so takes the reading options."""
    return is_table(source) and not isinstance(source, Log)


def read_members(
    path: MembersSource, options: ReadOptions | None = None
) -> dict[str, tuple[Member, ...]]:
    """Read each cluster's members. Clusters and members come in the order of their ids.

    Of the `options`, those that only describe a log are ignored. Members that are loaded already
    are taken as they are.
    """
    return described_members(path, options or ReadOptions())[0]


def described_members(
    path: MembersSource, options: ReadOptions
) -> tuple[dict[str, tuple[Member, ...]], str]:
    """What `read_members` gives, and the line on how the table was read, if there was one."""
    if is_loaded_members(path):
        clusters = path if isinstance(path, Mapping) else {ONLY_CLUSTER: path}
        return {str(name): tuple(members) for name, members in clusters.items()}, ""
    from .member_tables import read_members_table

    return read_members_table(cast(TableSource, path), options)


def read_caches(path: TableSource) -> dict[str, dict[str, list[str]]]:
    """The files in a caches.csv, by cluster and user."""
    from .member_tables import read_caches_table

    return read_caches_table(path)
