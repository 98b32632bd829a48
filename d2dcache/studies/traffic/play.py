"""Several policies on one cluster, side by side, with the same requests, reach and forecasts."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...agents.cache_group import CacheGroup
from ...agents.player import Holders, follow_plan, serve
from ...agents.policy import CacheTerms, PolicySource
from ...agents.totals import Prices, TrafficTotals
from ...demand.timeline import PlanMoment
from .forecasts import LEARNED, Forecast
from .planning import ClusterPlans, PlanTerms
from .requests import NOBODY, Outcome, ReplayedCluster
from .rules import play_rules


class OnDevices(NamedTuple):
    """A policy that devices run, and the source of the preferences behind its plans."""

    policy: PolicySource
    source: str | None = LEARNED
    """With None, it gets the plan for the backtest's own objective."""


@dataclass(frozen=True, eq=False)
class Contenders:
    """The policies to play, by their names in the results."""

    prices: Prices
    on_devices: Mapping[str, OnDevices]
    yardsticks: tuple[str, ...] = ()


class ClusterPlay:
    """All contenders on one cluster, advanced from plan to plan."""

    def __init__(self, cluster: ReplayedCluster, contenders: Contenders, terms: PlanTerms) -> None:
        self.cluster = cluster
        self._contenders, self._terms, self._plans = contenders, terms, 0
        timeline, names = cluster.timeline, contenders.on_devices
        cache_terms = CacheTerms(
            capacity=timeline.capacity,
            slots=timeline.usual_slots,
            has_sizes=bool((timeline.size != 1).any()),
            prefetch_price=contenders.prices.prefetch,
            transfer_price=contenders.prices.transfer,
            seed=cluster.seed,
            cluster=cluster.name,
        )
        self._groups = {name: CacheGroup(cache_terms) for name in names}
        self._totals = {name: TrafficTotals() for name in names}
        self._holders: dict[str, Holders] = {name: [] for name in names}
        for name, (policy, _) in names.items():
            with policy.running() as make:
                for user, past in cluster.pasts.items():
                    self._groups[name].start(user, make, past)

    def follow(self, moment: PlanMoment, forecast: Forecast) -> None:
        """Plan for this moment, and play the requests up to the next one."""
        self._plans += 1
        plans = ClusterPlans(self._terms, self.cluster, moment, forecast)
        reach = self.cluster.reach_at_plan(self._plans, moment.time)
        requests = self.cluster.requests_after(moment)
        for name, (policy, source) in self._contenders.on_devices.items():
            group, totals = self._groups[name], self._totals[name]
            parts = plans.parts(source, self._contenders.prices.transfer)
            with policy.running():
                group.play(follow_plan(parts, reach, totals))
                self._holders[name] += group.play(serve(requests, totals))

    def outcomes(self) -> dict[str, Outcome]:
        """What each contender did, once the last plan has been followed."""
        cluster = self.cluster
        outcomes = play_rules(cluster, self._contenders.yardsticks)
        for name, totals in self._totals.items():
            holders = cluster.rows_of(self._holders[name])
            is_sent = (holders != NOBODY) & (holders != cluster.row[cluster.first :])
            served = np.bincount(
                holders[is_sent], cluster.replayed_sizes[is_sent], len(cluster.ids)
            )
            uploads = np.array([totals.uploads.get(user, 0.0) for user in cluster.ids])
            outcomes[name] = Outcome(holders, uploads - served, totals.prefetches, totals.messages)
        return outcomes
