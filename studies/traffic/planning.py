"""Plans for the replay, each made from the requests before its time."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...common.errors import InputError
from ...common.options import narrowed
from ...demand.learning import portable
from ...demand.learning.estimators import Estimator, PreferenceEstimate
from ...demand.log import Indices
from ...demand.sizes import Segments, Sizes, cut
from ...inputs.clusters import build_cluster
from ...inputs.own_code.loader import OwnCodeError
from ...mobility.movement import Movement
from ...planner import Settings
from ...planner.arrays import EMPTY, Caches, Floats
from ...planner.solvers import Solve
from .own_code import OwnEstimator
from .replay import CachePlan
from .requests import SLACK, ReplayedCluster, Timeline

LEARNED, TRENDING = "learned", "trending"
_HALF_LIVES = (1, 4, 16)
"""In horizons. A user's activity is the mean of its rates over these three lengths of memory."""
_LN_2 = 0.6931471805599453
_MEAN_WEIGHT = 0.2
"""The weight of the cluster's mean activity in each user's, since quiet users come back too."""


class PlanKind(NamedTuple):
    source: str
    """Of the preferences: LEARNED, TRENDING, or the name of a user's estimator."""
    planned: float | None
    """The share of each cache to plan, for the hit rate. None asks for the backtest's own plan."""


class PlanTask(NamedTuple):
    group: int
    time: float
    known: int
    """How many of the timeline's requests came before."""
    until: int
    """The position in the timeline up to which its plans hold."""
    kinds: tuple[PlanKind, ...]


@dataclass(frozen=True, eq=False)
class ReplayPlanner:
    """Called on a task, it gives each cluster's plans. Tasks do not depend on each other."""

    groups: Sequence[Sequence[ReplayedCluster]]
    """The clusters of a group share a timeline."""
    settings: Settings
    solver: Solve
    estimator: Estimator
    """As it was tuned at the cut."""
    at_cut: PreferenceEstimate | None
    """The backtest's own estimate, which the first plans need not fit again."""
    horizon_s: float
    """How far ahead a plan looks."""
    sizes: Sizes | None
    own_estimators: Mapping[str, OwnEstimator]
    trace: Movement | None
    """The whole of it."""

    def __call__(self, task: PlanTask) -> list[dict[PlanKind, CachePlan]] | OwnCodeError:
        try:
            return self._plans(task)
        except OwnCodeError as error:  # Returned, so that it comes back whole from a worker.
            return error

    def _plans(self, task: PlanTask) -> list[dict[PlanKind, CachePlan]]:
        clusters = self.groups[task.group]
        timeline = clusters[0].timeline
        past = timeline.views.where(slice(task.known))
        fitted = self.at_cut if task.known == timeline.cut else None
        estimate = fitted or self.estimator.refit(past)
        users = np.unique(np.concatenate([each.users for each in clusters]))
        tastes = {
            source: self._preferences(source, estimate, timeline, task.known, users)
            for source in dict.fromkeys(kind.source for kind in task.kinds)
        }
        files = [timeline.file_ids[file] for file in estimate.files]
        sizes, segments = timeline.size[estimate.files], self._segments(files)
        library = PlanLibrary(files, sizes, estimate.popularity, segments)
        results = []
        for cluster in clusters:
            links, requests = self._links(cluster, task.time), self._activity(cluster, task)
            rows, plans = users.searchsorted(cluster.users), {}
            for kind in task.kinds:
                preferences = tastes[kind.source][rows] * (requests > 0)[:, None]
                plans[kind] = self._plan(cluster, library, links, requests, preferences, kind)
            results.append(plans)
        return results

    def _plan(
        self,
        cluster: ReplayedCluster,
        library: "PlanLibrary",
        links: float | Floats,
        requests: Floats,
        preferences: Floats,
        kind: PlanKind,
    ) -> CachePlan:
        """A plan for the hit rate weighs each member by the `requests` that are expected of it."""
        nearby = _in_reach(links, requests[:, None])
        shares = _in_reach(links, preferences * requests[:, None]) / nearby.clip(1e-300)
        settings, members, popularity = self.settings, cluster.members, library.popularity
        if segments := library.segments:
            preferences, popularity = segments.rows(preferences), segments.rows(popularity)
        slots = settings.cache_size
        if kind.planned is not None:
            slots = max(math.floor(kind.planned * slots + 1e-9), 1)
            # Rows sum to 1, as those of a live run's devices do, and the weights make up for it.
            totals = preferences.sum(axis=1)
            preferences = preferences / totals.clip(1e-300)[:, None]
            weights = (totals * requests / requests.max().clip(1e-300)).tolist()
            members = [replace(m, weight=w or 1.0) for m, w in zip(members, weights, strict=True)]
            settings = narrowed(settings, Settings, objective="hit-rate", refill_cost=0.0)
        caches = np.full((len(members), 1), EMPTY, dtype=np.int32)
        if slots := min(slots, preferences.shape[1] - 1):  # A cache must not hold every item.
            settings = narrowed(settings, Settings, cache_size=slots)
            built = build_cluster(settings, members, preferences, popularity, links=links)
            caches = self.solver(built.problem).caches
        room = cluster.timeline.capacity * slots / self.settings.cache_size
        return CachePlan(
            dict(zip(cluster.ids, library.whole_files(caches, shares, room), strict=True)),
            dict(zip(cluster.ids, nearby[:, 0].tolist(), strict=True)),
            library.column,
            dict(zip(cluster.ids, shares, strict=True)),
        )

    def _preferences(
        self,
        source: str,
        estimate: PreferenceEstimate,
        timeline: Timeline,
        known: int,
        users: Indices,
    ) -> Floats:
        if source == LEARNED:
            return estimate.preferences(users)
        lately = timeline.views.file[max(known - timeline.window, 0) : known]
        recent = np.bincount(lately, minlength=timeline.views.files)[estimate.files]
        # The whole past counts as one request, which settles the ties among the recent ones.
        rows = np.tile((recent + estimate.popularity) / (timeline.window + 1), (len(users), 1))
        if source != TRENDING and (is_known := np.isin(users, timeline.views.user[:known])).any():
            scores = self.own_estimators[source](timeline, known, users[is_known], estimate.files)
            has_scores = scores.any(axis=1)
            rows[np.flatnonzero(is_known)[has_scores]] = scores[has_scores] * rows[0].sum()
        return rows

    def _segments(self, files: list[str]) -> Segments | None:
        most_users = max(len(each.members) for group in self.groups for each in group)
        try:
            return cut(self.sizes, files, most_users) if self.sizes else None
        except InputError:  # These files suit no segments, so they are planned whole.
            return None

    def _links(self, cluster: ReplayedCluster, time: float) -> float | Floats:
        if not (self.trace and cluster.trace) or time == cluster.timeline.cut_s:
            return cluster.links
        return self.trace.cut(time + cluster.trace_offset_s)[0].links(cluster.ids, cluster.trust)

    def _activity(self, cluster: ReplayedCluster, task: PlanTask) -> Floats:
        """(K,) the requests that each member is expected to make within the horizon."""
        times, count = cluster.timeline.times, cluster.position.searchsorted(task.known)
        ages = (task.time - times[cluster.position[:count]]) / self.horizon_s
        log_age = max((task.time - times[0]) / self.horizon_s, 1e-3)
        rates = np.zeros(len(cluster.members))
        for half_life in _HALF_LIVES:
            faded = np.bincount(cluster.row[:count], portable.halved(ages / half_life), len(rates))
            # Divided by the log's length, faded in the same way, the counts become rates.
            rates += faded / (half_life * (1 - portable.halved([log_age / half_life])) / _LN_2)
        active = np.array([member.active for member in cluster.members])
        mean = rates[active].mean() if active.any() else 0.0
        return np.asarray(
            active * ((1 - _MEAN_WEIGHT) * rates + _MEAN_WEIGHT * mean + 1e-9) / len(_HALF_LIVES)
        )


@dataclass(frozen=True, eq=False)
class PlanLibrary:
    """The M modelled files. A plan of their segments is rounded to whole files."""

    files: list[str]
    size: Floats
    popularity: Floats
    segments: Segments | None

    @cached_property
    def column(self) -> dict[str, int]:
        return {file: column for column, file in enumerate(self.files)}

    def whole_files(self, caches: Caches, shares: Floats, room: float) -> list[list[str]]:
        """A file goes to those who hold most of it, or else to one who holds some, if it fits."""
        rows, slots = np.nonzero(caches != EMPTY)
        items = caches[rows, slots]
        columns, parts = items, np.ones(len(items))
        if segments := self.segments:
            columns = segments.file[items]
            parts = segments.length[items] / segments.size[columns]
        copies, copy_of = np.unique(rows * len(self.files) + columns, return_inverse=True)
        rows, columns = np.divmod(copies, len(self.files))
        is_most = np.bincount(copy_of, parts) > 0.5
        order = np.lexsort((-shares[rows, columns], ~is_most))
        files: list[list[str]] = [[] for _ in caches]
        free, owned = [room * SLACK] * len(caches), set()
        for row, column, has_most in zip(
            *(each[order].tolist() for each in (rows, columns, is_most)), strict=True
        ):
            if (has_most or column not in owned) and self.size[column] <= free[row]:
                files[row].append(self.files[column])
                free[row] -= self.size[column]
                owned.add(column)
        return files


def _in_reach(links: float | Floats, amounts: Floats) -> Floats:
    """For each holder, the sum of the users' rows, each by the chance of its link."""
    if not isinstance(links, np.ndarray):
        return np.asarray(links * amounts.sum(axis=0) + (1 - links) * amounts)
    from scipy.sparse import csr_array  # Unlike BLAS, it adds in one order on every machine.

    return np.asarray(csr_array(links.T) @ amounts)
