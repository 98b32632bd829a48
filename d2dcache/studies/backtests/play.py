"""Several policies on one cluster, side by side, with the same requests, reach and forecasts."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ...agents.cache import DevicePast, FileRequest
from ...agents.cache_group import CacheGroup
from ...agents.device_plan import DevicePlan
from ...agents.player import Holders, follow_plan, serve
from ...agents.policy import CacheTerms
from ...agents.reach import Reach
from ...agents.totals import Prices, TrafficTotals
from ...demand.log import Indices
from ...demand.timeline import PlanMoment
from ...planner.arrays import Floats
from .clusters import ReplayedCluster
from .contenders import Contender
from .yardsticks import PooledCaches


@dataclass(frozen=True, eq=False)
class PlayTerms:
    """What is played in every cluster of a replay."""

    contenders: Mapping[str, Contender]
    yardsticks: Sequence[str]
    prices: Prices
    has_sizes: bool
    period_ends_s: Floats
    """The ends of the periods that are counted apart, from the cut."""


class PolicyRecord(NamedTuple):
    """What one policy has done in one cluster so far."""

    holders: Holders
    periods: dict[int, TrafficTotals]
    """The totals of each period in which anything happened, by its number."""


class ClusterPlay:
    """All policies on one cluster. It is advanced by `adopt` and `serve` in turn."""

    def __init__(
        self, cluster: ReplayedCluster, terms: PlayTerms, capacity: float | None = None
    ) -> None:
        """With a `capacity` in place of the timeline's, own capacities are scaled alike."""
        self.cluster, self._terms, timeline = cluster, terms, cluster.timeline
        cache_terms = CacheTerms(
            capacity=capacity or timeline.capacity,
            slots=timeline.usual_slots,
            upload_limit=cluster.upload_limit,
            has_sizes=terms.has_sizes,
            prefetch_price=terms.prices.prefetch,
            transfer_price=terms.prices.transfer,
            seed=cluster.seed,
            cluster=cluster.name,
        )
        self._pasts = _scaled(cluster.pasts, cache_terms.capacity / timeline.capacity)
        self._groups = {name: CacheGroup(cache_terms) for name in terms.contenders}
        self._pools = {
            name: PooledCaches(cluster, by_popularity=name.endswith("lfu"))
            for name in terms.yardsticks
        }
        self.records = {
            name: PolicyRecord([], defaultdict(TrafficTotals))
            for name in (*self._groups, *self._pools)
        }
        present = [cluster.ids[row] for row in cluster.present(timeline.cut).tolist()]
        for name, (policy, _) in terms.contenders.items():
            with policy.running() as make:
                for user in present:
                    self._groups[name].start(user, make, self._pasts[user])

    def adopt(
        self,
        moment: PlanMoment,
        parts: Mapping[str, Mapping[str, DevicePlan]],
        reach: Mapping[str, Reach],
    ) -> None:
        """Give the devices their parts of the plans, which are by the plans' names."""
        period = self._periods(np.array([moment.time])).item()
        for name, (policy, plan) in self._terms.contenders.items():
            with policy.running():
                totals = self.records[name].periods[period]
                self._groups[name].play(follow_plan(parts[plan], reach, totals))
        for pool in self._pools.values():
            pool.renew_upload_limits()

    def renew_upload_limits(self) -> None:
        """Do all that a plan does for policies that use none."""
        for group in self._groups.values():
            for cache in group.caches.values():
                cache.renew_upload_limit()

    def serve(self, moment: PlanMoment) -> list[FileRequest]:
        """Play the requests from this moment to the next, and return them."""
        cluster = self.cluster
        indices = slice(*cluster.position.searchsorted([moment.known, moment.until]).tolist())
        if not len(positions := cluster.position[indices]):
            return []
        requests = cluster.requests(indices)
        periods = self._periods(cluster.timeline.times[positions])
        # The requests are played in runs, each of which begins with a new period or a new device.
        is_arrival = cluster.arrival[cluster.row[indices]] == positions
        starts = np.flatnonzero(is_arrival | (np.diff(periods, prepend=-1) > 0)).tolist()
        runs = [(slice(*ends), periods.item(ends[0])) for ends in pairwise([*starts, len(periods)])]
        for name, (policy, _) in self._terms.contenders.items():
            group, (holders, totals) = self._groups[name], self.records[name]
            with policy.running() as make:
                for run, period in runs:
                    if (user := requests[run.start].user) not in group.caches:
                        group.start(user, make, self._pasts[user])
                    holders += group.play(serve(requests[run], totals[period]))
        for name, pool in self._pools.items():
            holders, totals = self.records[name]
            for run, period in runs:
                holders += pool.serve(requests[run], positions[run], totals[period])
        return requests

    def _periods(self, times: Floats) -> Indices:
        elapsed_s = times - self.cluster.timeline.cut_s
        return self._terms.period_ends_s[:-1].searchsorted(elapsed_s)


def _scaled(pasts: Mapping[str, DevicePast], factor: float) -> dict[str, DevicePast]:
    """The same pasts, with each own capacity multiplied by a factor."""
    scaled = dict(pasts)
    for user, past in pasts.items():
        if own := past.limits.capacity:
            scaled[user] = past._replace(limits=past.limits._replace(capacity=own * factor))
    return scaled


def without_neighbours(lru: TrafficTotals) -> TrafficTotals:
    """The totals of `alone`, given those of `lru`, whose caches do not depend on any neighbour."""
    return TrafficTotals(
        requests=lru.requests,
        asked=lru.asked,
        own_hits=lru.own_hits,
        downloads=lru.downloads + lru.neighbour_hits,
    )
