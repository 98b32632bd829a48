"""Rounds a plan of segments to whole files, which are all that a device's cache can hold."""

from collections.abc import Sequence

import numpy as np

from ..planner.arrays import EMPTY, Caches, Floats
from .sizes import Segments


def whole_files(
    caches: Caches, segments: Segments | None, size: Floats, demand: Floats, rooms: Sequence[float]
) -> list[list[int]]:
    """Turn a solver's caches into lists of files, each of which fits into its own of the `rooms`.

    A file goes to those who hold most of it, or else to one who holds some, if it fits. Where not
    all fit, a cache prefers the files with the highest `demand` (K, M) in its reach. `size` (M,)
    is each file's. Without `segments`, the caches hold files already.
    """
    rows, slots = np.nonzero(caches != EMPTY)
    items = caches[rows, slots]
    columns, parts = items, np.ones(len(items))
    if segments:
        columns = segments.file[items]
        parts = segments.length[items] / segments.size[columns]
    copies, copy_of = np.unique(rows * len(size) + columns, return_inverse=True)
    rows, columns = np.divmod(copies, len(size))
    is_most = np.bincount(copy_of, parts) > 0.5
    order = np.lexsort((-demand[rows, columns], ~is_most))
    files: list[list[int]] = [[] for _ in caches]
    free, owned = list(rooms), set()
    for row, column, has_most in zip(
        *(each[order].tolist() for each in (rows, columns, is_most)), strict=True
    ):
        if (has_most or column not in owned) and size[column] <= free[row]:
            files[row].append(column)
            free[row] -= size[column]
            owned.add(column)
    return files
