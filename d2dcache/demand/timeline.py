"""A log in order of time, and what is known of its requests at each moment.

A request's *position* is its place in the `Timeline`. Those before the *cut* are the past.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..planner.arrays import Floats
from .learning.views import Views
from .log import Indices


class PlanMoment(NamedTuple):
    """A moment at which plans are made."""

    time: float
    known: int
    """How many of the timeline's requests came before."""
    until: int
    """The position at which the next plans take over, or the timeline's length."""


@dataclass(frozen=True, eq=False)
class Timeline:
    """All N requests of a log, oldest first. Those from the position `cut` on are replayed."""

    views: Views
    times: Floats
    cut: int
    cut_s: float
    user_ids: Sequence[str]
    file_ids: Sequence[str]
    size: Floats
    """The size of each file. Without sizes it is 1, and the capacity is a number of files."""
    capacity: float

    @property
    def window(self) -> int:
        """How many of the log's last requests count as recent."""
        return self.cut // 10

    @cached_property
    def usual_slots(self) -> float:
        """How many files a cache holds, at the mean size of the past requests that fit into it."""
        sizes = self.size[self.views.file[: self.cut]]
        sizes = sizes[sizes <= self.capacity]
        return self.capacity * len(sizes) / math.fsum(sizes) if sizes.any() else 1.0

    def plan_moments(self, every_s: float) -> list[PlanMoment]:
        """The cut, and then one moment after each such interval for as long as requests come."""
        later = range(1, math.floor((self.times[-1] - self.cut_s) / every_s) + 1)
        times = [self.cut_s + n * every_s for n in later]
        starts = [self.cut, *self.times.searchsorted(times).tolist()]
        return list(map(PlanMoment, [self.cut_s, *times], starts, [*starts[1:], len(self.times)]))

    def recent_counts(self, known: int) -> Indices:
        """Each file's number of recent requests, when the first `known` requests have been made."""
        recent = self.views.file[max(known - self.window, 0) : known]
        return np.bincount(recent, minlength=self.views.files)

    def most_popular(self, known: int, most: int) -> dict[str, float]:
        """The shares of the recent requests by file id, for at most so many files."""
        recent = self.recent_counts(known)
        asked = np.flatnonzero(recent)
        files = asked[np.argsort(-recent[asked], kind="stable")[:most]].tolist()
        return {self.file_ids[file]: recent.item(file) / self.window for file in files}

    def popularity_at(self, positions: Indices) -> Floats:
        """The share of the recent requests that each of these requests' files has, with its own."""
        return self.recent_counts_at(self.views.file[positions], positions) / max(self.window, 1)

    def recent_counts_at(self, files: Indices, positions: Indices | int) -> Indices:
        """Count each file's recent requests, up to and including the one at its given position."""
        first_keys = files.astype(np.int64) * len(self.times)
        since = first_keys + np.maximum(positions + 1 - max(self.window, 1), 0)
        until = self._keys.searchsorted(first_keys + positions, "right")
        return np.asarray(until - self._keys.searchsorted(since))

    @cached_property
    def _keys(self) -> NDArray[np.int64]:
        """The sorted numbers file * N + position, in which each file's requests stand together."""
        return np.sort(
            self.views.file.astype(np.int64) * len(self.times) + np.arange(len(self.times))
        )
