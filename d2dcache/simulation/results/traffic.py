"""What a run's requests cost under each policy: the keys under `traffic`, and traffic.csv."""

import math
from array import array
from collections.abc import Sequence

import numpy as np
from msgspec import Struct, structs

from ...agents.totals import Prices, TrafficTotals
from ...common.intervals import Estimated, ratio_interval

YARDSTICK = "lru"
"""The policy with which a run compares the cost of the others."""
_AMOUNTS = ("asked", "own_hits", "neighbour_hits", "prefetches", "downloads", "transfers")
TRAFFIC_COLUMNS = ("cluster", "epoch", "policy", "requests", *_AMOUNTS, "messages", "cost")


class PolicyTraffic(Struct, frozen=True, kw_only=True):
    """One policy's totals, divided by the number of requests. With sizes they are in bytes."""

    hit_rate: float
    own_hit_rate: float
    """The part of `hit_rate` that the asker's own cache met."""
    prefetches: float
    downloads: float
    """Misses and prefetches: all that the base station sends. With no caches it is 1."""
    transfers: float
    """Files sent between devices: neighbours' hits, and passes."""
    cost: float
    """Misses, plus prefetches and transfers at their prices."""
    messages: float | None
    """The number of messages between devices for each request, with sizes too. It is None for a
    policy that devices do not run."""
    hit_rate_over_time: list[float | None]
    """The hit rate in each period, or None where nobody asked. A run's periods are its epochs."""

    @classmethod
    def of(cls, periods: Sequence[TrafficTotals], prices: Prices) -> "PolicyTraffic":
        """The figures of a policy from its totals in each period, in which somebody has asked."""
        total = sum(periods, TrafficTotals())
        return cls(
            hit_rate=_hits(total) / total.asked,
            own_hit_rate=total.own_hits / total.asked,
            prefetches=total.prefetches / total.asked,
            downloads=total.downloads / total.asked,
            transfers=total.transfers / total.asked,
            cost=total.cost(prices) / total.asked,
            messages=total.messages / total.requests,
            hit_rate_over_time=[
                _hits(each) / each.asked if each.asked else None for each in periods
            ],
        )


class PolicyIntervals(Struct, frozen=True):
    """A policy's figures with their 95% intervals, which take the clusters as independent."""

    hit_rate: Estimated
    downloads: Estimated
    cost: Estimated
    cost_over_lru: Estimated | None
    """The policy's cost over that of `lru`, cluster by cluster. None if `lru` cost nothing."""


class RunTraffic(Struct, frozen=True, kw_only=True):
    """The requests that a run played, and what they cost under each policy."""

    requests: int
    plans: int
    """How many of each cluster's epochs were followed by requests."""
    is_logged: bool
    """Whether the requests were a log's own, and not drawn from the preferences."""
    prefetch_price: float
    transfer_price: float
    policies: dict[str, PolicyTraffic]
    intervals: dict[str, PolicyIntervals]
    """The intervals of each policy. There are none unless two clusters made requests."""


def traffic_rows(
    cluster: str, epoch: int, totals: dict[str, TrafficTotals], prices: Prices
) -> list[list[object]]:
    """The rows of traffic.csv for one epoch of one cluster, in the order of `TRAFFIC_COLUMNS`."""
    return [
        [
            *(cluster, epoch, policy, each.requests),
            *(_plain(getattr(each, name)) for name in _AMOUNTS),
            *(each.messages, _plain(round(each.cost(prices), 9))),
        ]
        for policy, each in totals.items()
    ]


class TrafficSums:
    """Adds up the clusters' traffic, and keeps four numbers of each cluster and policy."""

    def __init__(
        self, policies: Sequence[str], epochs: int, prices: Prices, is_logged: bool
    ) -> None:
        self._prices, self._is_logged = prices, is_logged
        self._by_epoch = {name: [TrafficTotals() for _ in range(epochs)] for name in policies}
        self._by_cluster = {name: array("d") for name in policies}
        """What each cluster asked for, hit, downloaded and paid, one cluster after the other."""

    def add(self, epochs: Sequence[dict[str, TrafficTotals]]) -> None:
        """Add one cluster, given its totals by policy after each epoch."""
        for name, sums in self._by_epoch.items():
            own = [structs.replace(epoch[name], uploads={}) for epoch in epochs]
            sums[:] = map(TrafficTotals.__add__, sums, own)
            total = sum(own, TrafficTotals())
            figures = total.asked, _hits(total), total.downloads, total.cost(self._prices)
            self._by_cluster[name].extend(figures)

    def result(self) -> RunTraffic | None:
        """The traffic of all clusters, or None if nobody asked for anything."""
        periods = self._by_epoch[YARDSTICK]
        if not any(each.asked for each in periods):
            return None
        return RunTraffic(
            requests=sum(each.requests for each in periods),
            plans=len(periods),
            is_logged=self._is_logged,
            prefetch_price=self._prices.prefetch,
            transfer_price=self._prices.transfer,
            policies={
                name: PolicyTraffic.of(own, self._prices) for name, own in self._by_epoch.items()
            },
            intervals=self._intervals(),
        )

    def _intervals(self) -> dict[str, PolicyIntervals]:
        columns = {name: np.reshape(each, (-1, 4)).T for name, each in self._by_cluster.items()}
        asked, *_, yardstick = columns[YARDSTICK]
        if np.count_nonzero(asked) < 2:
            return {}
        intervals = {}
        for name, (_, *figures) in columns.items():
            hit_rate, downloads, cost = (
                Estimated.of(ratio_interval(each, asked)) for each in figures
            )
            ratio = Estimated.of(ratio_interval(figures[-1], yardstick))
            hit_rate = structs.replace(hit_rate, high=min(hit_rate.high, 1.0))
            intervals[name] = PolicyIntervals(
                hit_rate, downloads, cost, None if math.isnan(ratio.value) else ratio
            )
        return intervals


def _hits(totals: TrafficTotals) -> float:
    return totals.own_hits + totals.neighbour_hits


def _plain(amount: float) -> float:
    """A whole amount as an integer, so that a table shows no decimals for it."""
    return round(amount) if amount == round(amount) else amount
