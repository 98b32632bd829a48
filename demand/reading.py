"""Reading logs, members and caches from files. docs/input.md has the formats and the rules."""

import os
from pathlib import Path

from numpy.typing import ArrayLike

from .log import Log
from .membership import Member
from .read_options import ReadOptions

FilePath = str | os.PathLike[str]


def read_log(path: FilePath, options: ReadOptions | None = None) -> Log:
    """Read a table of events, or a matrix of weights with a row for each user."""
    from .tables.logs.layout import read_log_table
    from .tables.opening import reading

    with reading(Path(path)):
        return read_log_table(Path(path), options or ReadOptions())


def log_from_array(weights: ArrayLike) -> Log:
    """What `read_log` gives for the same matrix in a .npy file."""
    from .tables.logs.matrix import from_array

    return from_array(weights, "preferences", "array")


def read_members(
    path: FilePath, options: ReadOptions | None = None
) -> dict[str, tuple[Member, ...]]:
    """Each cluster's members, both in order of their ids.

    `options` describe the log, so only `encoding`, `decimal` and `user_column` carry over.
    """
    from .tables.members import read_members_table
    from .tables.opening import reading

    with reading(Path(path)):
        return read_members_table(Path(path), options or ReadOptions())


def read_caches(path: FilePath) -> dict[str, dict[str, list[str]]]:
    """The files in a caches.csv, by cluster and user."""
    from .tables.caches import read_caches_table
    from .tables.opening import reading

    with reading(Path(path)):
        return read_caches_table(Path(path))
