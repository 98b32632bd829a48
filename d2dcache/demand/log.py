"""A viewing log in memory."""

import hashlib
import json
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..common.errors import InputError
from ..planner.arrays import Floats

Indices = NDArray[np.signedinteger[Any]]

_VIEWS_PER_SLICE = 20_000


@dataclass(frozen=True, eq=False)
class Log:
    """N views: who asked for which file, how much, and when.

    `read_log` sorts them by user, file, time and weight, so the order of a table's rows leaves no
    trace, and it leaves out rows of weight 0, whose ids stay in `users` and `files`.
    """

    users: tuple[str, ...]
    """The users' ids, sorted."""
    files: tuple[str, ...]
    """The files' ids, sorted."""
    user_index: NDArray[np.int32]
    """Each view's position in `users`, of shape (N,)."""
    file_index: NDArray[np.int32]
    """Each view's position in `files`, of shape (N,)."""
    weights: Floats
    """How much each view counts: finite and above 0, and all ones if the table has no weights."""
    times: Floats | None
    """Each view's time in Unix seconds, or None if the table has no times."""
    description: str = ""
    """One line for the user on how the table was read."""
    weight_kind: str = "views"
    """What the weights count: "views", "time", or "unknown" if the table does not say."""
    sizes: Floats | None = None
    """The file's size as each view's row gives it, or NaN. None if the table has no sizes."""
    size_unit: str = ""
    """The unit of `sizes`, such as "B", "MB" or "min", or "" if the table does not say."""

    @property
    def digest(self) -> str:
        """A hash of the views, which is the same whatever form their table had."""
        digest = hashlib.sha256(json.dumps([self.users, self.files, self.weight_kind]).encode())
        for values in (self.user_index, self.file_index, self.weights, self.times):
            digest.update(b"" if values is None else np.asarray(values, "<f8").tobytes())
        return digest.hexdigest()

    def take(self, views: NDArray[np.intp]) -> "Log":
        """The views at these positions, with all the ids."""
        return replace(
            self,
            user_index=self.user_index[views],
            file_index=self.file_index[views],
            weights=self.weights[views],
            times=None if self.times is None else self.times[views],
            sizes=None if self.sizes is None else self.sizes[views],
        )


def canonical_log(log: Log, source: str) -> Log:
    """The views of positive weight, sorted by user, file, time and weight.

    The sorting may be done within the arrays of `log`.
    """
    if not log.weights.any():
        raise InputError(f"{source}: every weight is 0, so nobody asks for anything")
    if not log.weights.all():
        log = log.take(np.flatnonzero(log.weights))
    pairs = log.user_index.astype(np.int64) * len(log.files) + log.file_index
    details = [each for each in (log.sizes, log.weights, log.times) if each is not None]
    order = pairs.argsort()
    pairs.sort()
    log.user_index[:], log.file_index[:] = np.divmod(pairs, len(log.files))
    for values in details:
        values[:] = values[order]
    # Repeats are put in order slice by slice, which fits the processor's cache and stays linear.
    edges = np.unique(np.searchsorted(pairs, pairs[::_VIEWS_PER_SLICE])).tolist()
    for start, stop in pairwise([*edges, len(pairs)]):
        same = np.flatnonzero(np.diff(pairs[start:stop]) == 0)
        is_repeat = np.zeros(stop - start, dtype=np.bool_)
        is_repeat[same] = is_repeat[same + 1] = True
        repeats = start + np.flatnonzero(is_repeat)
        order = repeats[np.lexsort([values[repeats] for values in (*details, pairs)])]
        for values in details:
            values[repeats] = values[order]
    return log


def indices_of(wanted: Sequence[str], ids: Sequence[str]) -> Indices:
    """The positions of the `wanted` ids in the sorted `ids`, and len(ids) for any not there."""
    places = [bisect_left(ids, each) for each in wanted]
    found = [
        at if at < len(ids) and ids[at] == each else len(ids)
        for at, each in zip(places, wanted, strict=True)
    ]
    return np.array(found, dtype=np.intp)
