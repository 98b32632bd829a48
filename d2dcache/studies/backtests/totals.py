"""From what each policy did in each cluster to the figures of all clusters together.

A cluster is reduced to a few sums as soon as it has been played. Every amount is a size, which is
1 for each file where there are no sizes.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from msgspec import structs

from ...agents.totals import Prices, TrafficTotals
from ...common.intervals import Estimated, clustered_ratio_interval
from ...demand.log import Indices
from ...planner import Metrics
from ...planner.arrays import Floats
from ...planner.metrics import Access
from ...planner.objectives import Rules
from ...simulation.results.traffic import PolicyTraffic
from .bound import fewest_downloads
from .clusters import ReplayedCluster
from .contenders import ALONE, LRU, YARDSTICKS
from .play import ClusterPlay, PolicyRecord, without_neighbours
from .results import PolicyFigures, Uploads


class PolicySums(NamedTuple):
    """The sums of one policy in one cluster of K members."""

    periods: dict[int, TrafficTotals]
    met: Floats
    """(K,) how much of each member's requests any cache met."""
    uploads: Floats
    """(K,) what each member sent to neighbours, whether they had asked for it or not."""


class ClusterSums(NamedTuple):
    """The sums of all policies in one cluster. The first three fields are (K,), by member."""

    users: Indices
    requests: Indices
    asked: Floats
    active_members: int
    repeats: int
    fewest_downloads: float
    policies: dict[str, PolicySums]

    @classmethod
    def of(cls, play: ClusterPlay) -> "ClusterSums":
        cluster, lru = play.cluster, play.records[LRU]
        askers, sizes, ids = cluster.row[cluster.first :], cluster.replayed_sizes, cluster.ids
        alone = PolicyRecord(
            [
                ids[row] if ids[row] == h else None
                for row, h in zip(askers, lru.holders, strict=True)
            ],
            {period: without_neighbours(totals) for period, totals in lru.periods.items()},
        )
        policies = {}
        for name, (holders, periods) in {ALONE: alone, **play.records}.items():
            is_met = np.array([holder is not None for holder in holders], dtype=np.bool_)
            uploads = sum(periods.values(), TrafficTotals()).uploads
            policies[name] = PolicySums(
                {period: structs.replace(each, uploads={}) for period, each in periods.items()},
                np.bincount(askers, sizes * is_met, len(ids)).astype(np.float64),
                np.array([uploads.get(user, 0.0) for user in ids]),
            )
        return cls(
            cluster.users,
            np.bincount(askers, minlength=len(ids)),
            np.bincount(askers, sizes, len(ids)).astype(np.float64),
            int(cluster.active.sum()),
            _repeats(cluster),
            fewest_downloads(cluster),
            policies,
        )


def _repeats(cluster: ReplayedCluster) -> int:
    """How many replayed requests are for a file that the same user had asked for before."""
    _, firsts = np.unique(cluster.file * len(cluster.ids) + cluster.row, return_index=True)
    return len(cluster.row) - cluster.first - int(np.count_nonzero(firsts >= cluster.first))


class PolicyTotals:
    """The totals of one policy so far. The lists have an entry for each cluster."""

    def __init__(self) -> None:
        self.periods: dict[int, TrafficTotals] = defaultdict(TrafficTotals)
        self.costs: list[float] = []
        self.met: list[Floats] = []
        self.uploads: list[Floats] = []
        self.throughput = self.power = 0.0
        """The sums of the clusters' figures, each times what the cluster asked for."""

    def add(self, sums: PolicySums, active_members: int, prices: Prices, rules: Rules) -> None:
        for period, totals in sums.periods.items():
            self.periods[period] += totals
        total = sum(sums.periods.values(), TrafficTotals())
        self.costs.append(total.cost(prices))
        self.met.append(sums.met)
        self.uploads.append(sums.uploads)
        access = Access(total.asked, total.downloads - total.prefetches, total.own_hits)
        self.throughput += access.utility(rules.rates.linear_utility(active_members))
        self.power += access.power_w(rules.costs.linear_utility(active_members))


class ReplayTotals:
    """The running totals of all policies. `add` each cluster, and then ask for the figures."""

    def __init__(self, prices: Prices, rules: Rules, periods: int) -> None:
        self.prices, self._rules, self._periods = prices, rules, periods
        self._policies: dict[str, PolicyTotals] = defaultdict(PolicyTotals)
        self._clusters: list[ClusterSums] = []

    def add(self, cluster: ClusterSums) -> None:
        for name, sums in cluster.policies.items():
            self._policies[name].add(sums, cluster.active_members, self.prices, self._rules)
        self._clusters.append(cluster._replace(policies={}))

    @property
    def requests(self) -> Indices:
        """How many requests each member made, cluster after cluster."""
        return np.concatenate([each.requests for each in self._clusters])

    @property
    def repeat_share(self) -> float:
        return sum(each.repeats for each in self._clusters) / int(self.requests.sum())

    @property
    def fewest_downloads(self) -> float:
        return sum(each.fewest_downloads for each in self._clusters) / float(self._asked.sum())

    @property
    def _asked(self) -> Floats:
        return np.concatenate([each.asked for each in self._clusters])

    def figures(self, name: str) -> PolicyFigures:
        totals, asked = self._policies[name], float(self._asked.sum())
        periods = [totals.periods[period] for period in range(self._periods)]
        traffic = structs.asdict(PolicyTraffic.of(periods, self.prices))
        metrics = Metrics.of(totals.throughput / asked, totals.power / asked, traffic["hit_rate"])
        return PolicyFigures(
            **traffic
            | structs.asdict(metrics)
            | ({"messages": None} if name in YARDSTICKS else {}),
            cost_over_alone=self.cost_ratio(name, ALONE),
        )

    def cost_ratio(self, name: str, other: str) -> Estimated:
        """One policy's cost over another's. The clusters are the independent samples."""
        ours, theirs = self._policies[name].costs, self._policies[other].costs
        ratio = clustered_ratio_interval(ours, theirs)
        # If the clusters are too few for the saving of peers, they are too few for all else.
        if math.isnan(clustered_ratio_interval(ours, self._policies[ALONE].costs).half_width):
            ratio = ratio._replace(half_width=math.nan)
        return Estimated.of(ratio)

    def uploads(self, name: str) -> Uploads:
        uploads = np.concatenate(self._policies[name].uploads)
        return Uploads(float(uploads.max()), float(uploads.mean()))

    def hit_rates(self, name: str) -> Floats:
        """The hit rate of each member who asked for anything."""
        asking = self.requests > 0
        return np.asarray(np.concatenate(self._policies[name].met)[asking] / self._asked[asking])

    def user_rows(
        self, ids: Sequence[str], policies: Sequence[str], uploaders: dict[str, str]
    ) -> list[dict[str, object]]:
        """A row for each user who asked for anything: its hit rate by policy, and its uploads.

        `uploaders` has the policy for each column of uploads.
        """
        asking = self.requests > 0
        columns: dict[str, Floats | Indices] = {"requests": self.requests[asking]}
        columns |= {name: self.hit_rates(name) for name in policies}
        for column, name in uploaders.items():
            columns[column] = np.concatenate(self._policies[name].uploads)[asking]
        users = np.concatenate([each.users for each in self._clusters])[asking]
        return [
            {"user": ids[users[place]]} | {key: each.item(place) for key, each in columns.items()}
            for place in np.argsort(users, kind="stable").tolist()
        ]
