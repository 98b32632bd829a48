"""What peers would save under `lru` with smaller and larger caches, and clusters.

The same users make the same requests. A smaller cluster is a random part of a played one. Only
dealt clusters can be made larger, by joining some of them.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...agents.totals import TrafficTotals
from ...common.intervals import Estimated, clustered_ratio_interval
from ...demand.timeline import PlanMoment
from ...runtime.workers import Workers
from .clusters import ReplayedCluster
from .contenders import LRU
from .play import ClusterPlay, PlayTerms, without_neighbours
from .results import SavingAtSize
from .schedule import Schedule, results_of

_FACTORS = (0.25, 0.5, 1, 2, 4)
_CLUSTERS_IN_A_TASK = 4
"""The clusters in one task, which are as many as are joined into the largest cluster."""


class LruCosts(NamedTuple):
    """What one cluster costs with neighbours and without."""

    lru: float
    alone: float
    active_members: int


Trials = dict[float, list[LruCosts]]
"""The costs of some clusters, for each of several sizes or factors."""


def savings_by_size(
    schedule: Schedule, terms: PlayTerms, workers: Workers
) -> tuple[list[SavingAtSize], list[SavingAtSize]]:
    """The savings by the size of a cache, and by that of a cluster."""
    terms = replace(terms, contenders={LRU: terms.contenders[LRU]}, yardsticks=())
    numbers = range(len(schedule.clusters))
    tasks = [numbers[at : at + _CLUSTERS_IN_A_TASK] for at in numbers[::_CLUSTERS_IN_A_TASK]]
    by_capacity: Trials = defaultdict(list)
    by_factor: Trials = defaultdict(list)
    for found in results_of(workers, _SizeTrials(schedule, terms), tasks):
        for trials, more in zip((by_capacity, by_factor), found, strict=True):
            for key, costs in more.items():
                trials[key] += costs
    by_members: Trials = {}
    # Of factors that give the same size, the one nearest to 1 stands.
    for factor in sorted(by_factor, key=lambda factor: max(factor, 1 / factor)):
        members = [each.active_members for each in by_factor[factor]]
        by_members.setdefault(sum(members) / len(members), by_factor[factor])
    return _savings(by_capacity), _savings(by_members)


def _savings(trials: Trials) -> list[SavingAtSize]:
    savings = []
    for size in sorted(trials):
        lru, alone, _ = zip(*trials[size], strict=True)
        savings.append(SavingAtSize(size, Estimated.of(clustered_ratio_interval(lru, alone))))
    return savings


@dataclass(frozen=True, eq=False)
class _SizeTrials:
    """A worker's task: it plays a few clusters with each capacity, and at each factor of size."""

    schedule: Schedule
    terms: PlayTerms

    def __call__(self, numbers: range) -> tuple[Trials, Trials]:
        played = self.schedule.clusters
        clusters = list(map(played.fresh, numbers))
        moments = {
            each.name: self.schedule.moments[played.group_of(number)]
            for number, each in zip(numbers, clusters, strict=True)
        }

        def costs(cluster: ReplayedCluster, capacity: float) -> LruCosts:
            return self._costs(cluster, capacity, moments[cluster.name])

        usual = clusters[0].timeline.capacity
        capacities = {usual * factor for factor in _FACTORS}
        if not self.terms.has_sizes:
            capacities = {float(max(round(each), 1)) for each in capacities}
        by_capacity = {size: [costs(each, size) for each in clusters] for size in capacities}
        by_factor: Trials = {1: by_capacity[usual]}
        for factor in _FACTORS:
            if factor < 1 or (factor > 1 and clusters[0].dealt_seats):
                by_factor[factor] = [costs(each, usual) for each in _resized(clusters, factor)]
        return by_capacity, by_factor

    def _costs(
        self, cluster: ReplayedCluster, capacity: float, moments: Sequence[PlanMoment]
    ) -> LruCosts:
        play, timeline = ClusterPlay(cluster, self.terms, capacity), cluster.timeline
        if min(cluster.upload_limits.values()) == math.inf:  # To lru, a plan only renews those.
            moments = [PlanMoment(timeline.cut_s, timeline.cut, len(timeline.times))]
        for moment in moments:
            play.renew_upload_limits()
            play.serve(moment)
        lru, prices = sum(play.records[LRU].periods.values(), TrafficTotals()), self.terms.prices
        alone = without_neighbours(lru)
        return LruCosts(lru.cost(prices), alone.cost(prices), int(cluster.active.sum()))


def _resized(clusters: Sequence[ReplayedCluster], factor: float) -> Iterator[ReplayedCluster]:
    """The same members, in clusters that are `factor` times as large."""
    if factor < 1:
        for cluster in clusters:
            shuffled = cluster.stream("parts").permutation(len(cluster.ids))
            for rows in filter(len, np.array_split(shuffled, round(1 / factor))):
                yield cluster.only(np.sort(rows))
        return
    for first in range(0, len(clusters), round(factor)):
        joined = clusters[first : first + round(factor)]
        users = {
            m: user for each in joined for m, user in zip(each.members, each.users, strict=True)
        }
        members = sorted(users, key=lambda member: member.user)
        yield replace(
            joined[0], members=members, users=np.array([*map(users.get, members)]), dealt_seats=0
        )
