"""A log in order of time, and what is known of its requests at each moment.

A request's *position* is its place in the `Timeline`. Those before the *cut* are the past.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..planner.arrays import Flags, Floats
from .learning import portable
from .learning.views import Views
from .log import Indices

_HALF_LIVES = (1, 4, 16)
"""The half-lives, in horizons, by which past requests fade. A user's activity is the mean of the
three rates of requests that they give."""
_LN_2 = 0.6931471805599453
_MEAN_WEIGHT = 0.2
"""The weight of the cluster's mean activity in each user's, since quiet users come back too."""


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
        later = range(1, math.ceil((self.times[-1] - self.cut_s) / every_s))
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
        window, first_key = max(self.window, 1), self._key(positions) - positions
        since = first_key + np.maximum(positions + 1 - window, 0)
        until = self._keys.searchsorted(first_key + positions, "right")
        return np.asarray((until - self._keys.searchsorted(since)) / window)

    def _key(self, positions: Indices) -> NDArray[np.int64]:
        return self.views.file[positions].astype(np.int64) * len(self.times) + positions

    @cached_property
    def _keys(self) -> NDArray[np.int64]:
        """The sorted numbers file * N + position, in which each file's requests stand together."""
        return np.sort(self._key(np.arange(len(self.times))))

    def past(self, holdout: float) -> "Timeline":
        """The part before the cut, with a cut of its own, for a rehearsal."""
        cut = max(1, min(round(self.cut * (1 - holdout)), self.cut - 1))
        views, times = self.views.where(slice(self.cut)), self.times[: self.cut]
        return replace(self, views=views, times=times, cut=cut, cut_s=times[min(cut, self.cut - 1)])


def expected_requests(rows: Indices, ages: Floats, log_age: float, active: Flags) -> Floats:
    """How many requests each of K members is expected to make within a horizon, as (K,).

    `rows` and `ages` give the member and the age of each past request. Ages, and the age of the
    whole log, are in horizons.
    """
    rates, log_age = np.zeros(len(active)), max(log_age, 1e-3)
    for half_life in _HALF_LIVES:
        faded = np.bincount(rows, portable.halved(ages / half_life), len(rates))
        # Divided by the log's length, faded in the same way, the counts become rates.
        rates += faded / (half_life * (1 - portable.halved([log_age / half_life])) / _LN_2)
    mean = rates[active].mean() if active.any() else 0.0
    return np.asarray(
        active * ((1 - _MEAN_WEIGHT) * rates + _MEAN_WEIGHT * mean + 1e-9) / len(_HALF_LIVES)
    )
