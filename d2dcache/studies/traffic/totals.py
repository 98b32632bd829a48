"""From what each policy did in each cluster to the replay's totals and its verdict.

A cluster is reduced to a few sums as soon as it has been played, and those are added up by user,
since users are the independent samples of the verdict's interval. Every amount is a size, which
is 1 for each file where there are no sizes.
"""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ...agents.totals import Prices
from ...common.intervals import Estimated, ratio_interval
from ...demand.log import Indices
from ...planner.arrays import Floats
from .bound import fewest_downloads
from .requests import NOBODY, Outcome, ReplayedCluster
from .results import ADAPTIVE, ReplayedPolicy, Traffic, TrafficVerdict, Uploads
from .rules import RULES

UPLOAD_COLUMNS = f"{ADAPTIVE}_uploads", "rival_uploads"
_PERIODS = 12
_ROUNDING = 1e-9


def periods_until(last_s: float) -> Floats:
    """The ends of the equal periods for which the hit rate over time is given."""
    return np.linspace(0, last_s, _PERIODS + 1)[1:]


class PolicySums(NamedTuple):
    """The sums of one policy in one cluster. The first three fields are (K,), by member."""

    own: Floats
    """The member's requests that its own cache met."""
    from_neighbours: Floats
    uploads: Floats
    """What the member sent to neighbours, whether they had asked for it or not."""
    met_by_period: Floats
    passed: float
    prefetched: float
    messages: int | None


class ClusterSums(NamedTuple):
    """The sums of all policies in one cluster. The first three fields are (K,), by member."""

    users: Indices
    requests: Indices
    asked: Floats
    """The total size of the files that the member asked for."""
    asked_by_period: Floats
    repeats: int
    fewest_downloads: float
    policies: dict[str, PolicySums]

    @classmethod
    def of(
        cls, cluster: ReplayedCluster, outcomes: Mapping[str, Outcome], period_ends_s: Floats
    ) -> "ClusterSums":
        askers, sizes = cluster.row[cluster.first :], cluster.replayed_sizes
        period, members = period_ends_s.searchsorted(cluster.replayed_elapsed_s), len(cluster.ids)
        policies = {}
        for name, (holders, passed, prefetched, messages) in outcomes.items():
            is_met, is_own = holders != NOBODY, holders == askers
            is_sent = is_met & ~is_own
            policies[name] = PolicySums(
                own=_sums(askers, sizes * is_own, members),
                from_neighbours=_sums(askers, sizes * is_sent, members),
                uploads=_sums(holders[is_sent], sizes[is_sent], members) + passed,
                met_by_period=_sums(period, sizes * is_met, _PERIODS),
                passed=math.fsum(passed),
                prefetched=prefetched,
                messages=messages,
            )
        return cls(
            cluster.users,
            np.bincount(askers, minlength=members),
            _sums(askers, sizes, members),
            _sums(period, sizes, _PERIODS),
            _repeats(cluster),
            fewest_downloads(cluster),
            policies,
        )

    def cost(self, name: str, prices: Prices) -> float:
        """What a policy cost in this cluster, in all."""
        sums = self.policies[name]
        misses = math.fsum(self.asked - sums.own - sums.from_neighbours)
        transfers = math.fsum(sums.uploads)
        return misses + prices.prefetch * sums.prefetched + prices.transfer * transfers


def _repeats(cluster: ReplayedCluster) -> int:
    """How many replayed requests are for a file that the same user had asked for before."""
    _, firsts = np.unique(cluster.file * len(cluster.ids) + cluster.row, return_index=True)
    return len(cluster.row) - cluster.first - int(np.count_nonzero(firsts >= cluster.first))


def _sums(places: Indices, amounts: Floats, length: int) -> Floats:
    return np.bincount(places, amounts, length).astype(np.float64)


class _PolicyTotals:
    """The totals of one policy so far. The arrays are by user, except that of the periods."""

    def __init__(self, users: int) -> None:
        self.met, self.uploads, self.cost = np.zeros((3, users))
        self.met_by_period = np.zeros(_PERIODS)
        self.own = self.prefetched = self.most_uploads = 0.0
        self.unshared_cost = 0.0
        """The cost of prefetches in clusters where nobody asked for anything."""
        self.messages: int | None = None

    def add(self, users: Indices, asked: Floats, sums: PolicySums, prices: Prices) -> None:
        """Add a cluster. Its prefetches and passes are shared among its users by what they ask."""
        met, total = sums.own + sums.from_neighbours, math.fsum(asked)
        shared = prices.prefetch * sums.prefetched + prices.transfer * sums.passed
        cost = asked - met + prices.transfer * sums.from_neighbours + shared * asked / (total or 1)
        # Made-up members all stand for the same user, so a user may come twice.
        for array, amounts in (self.met, met), (self.uploads, sums.uploads), (self.cost, cost):
            np.add.at(array, users, amounts)
        self.met_by_period += sums.met_by_period
        self.own += math.fsum(sums.own)
        self.prefetched += sums.prefetched
        self.most_uploads = max(self.most_uploads, float(sums.uploads.max()))
        self.unshared_cost += 0.0 if total else shared
        if sums.messages is not None:
            self.messages = (self.messages or 0) + sums.messages


class ReplayTotals:
    """The running totals of all policies. `add` each cluster, and then take the `traffic`."""

    def __init__(self, users: Indices, prices: Prices, period_ends_s: Floats) -> None:
        """`users` are all those in any cluster, in rising order."""
        self._users, self._prices, self._period_ends_s = users, prices, period_ends_s
        self._requests, self._asked = np.zeros(len(users), np.int64), np.zeros(len(users))
        self._asked_by_period = np.zeros(_PERIODS)
        self._fewest_downloads, self._devices, self._repeats = 0.0, 0, 0
        self._policies: dict[str, _PolicyTotals] = defaultdict(lambda: _PolicyTotals(len(users)))

    def add(self, cluster: ClusterSums) -> None:
        users = self._users.searchsorted(cluster.users)
        np.add.at(self._requests, users, cluster.requests)
        np.add.at(self._asked, users, cluster.asked)
        self._asked_by_period += cluster.asked_by_period
        self._fewest_downloads += cluster.fewest_downloads
        self._devices += len(users)
        self._repeats += cluster.repeats
        for name, sums in cluster.policies.items():
            self._policies[name].add(users, cluster.asked, sums, self._prices)

    def traffic(
        self, order: Sequence[str], plans: int, rehearsed: dict[str, dict[str, object]]
    ) -> Traffic:
        """The result, with its policies in this order."""
        policies = {name: self._policy(self._policies[name]) for name in order}
        verdict = self._verdict(policies)
        return Traffic(
            policies=policies,
            fewest_downloads=self._fewest_downloads / math.fsum(self._asked),
            verdict=verdict,
            uploads={name: self._uploads(name) for name in (ADAPTIVE, verdict.rival)},
            prefetch_price=self._prices.prefetch,
            transfer_price=self._prices.transfer,
            plans=plans,
            requests=int(self._requests.sum()),
            users=int(np.count_nonzero(self._requests)),
            repeat_share=self._repeats / int(self._requests.sum()),
            period_ends_s=self._period_ends_s.tolist(),
            rehearsed=rehearsed,
        )

    def user_rows(self, traffic: Traffic, ids: Sequence[str]) -> list[dict[str, object]]:
        """A row for each user who asked for anything: its hit rate by policy, and its uploads."""
        asking = self._requests > 0
        columns: dict[str, Floats | Indices] = {"requests": self._requests[asking]}
        columns |= {name: self._hit_rates(name) for name in traffic.policies}
        for column, name in zip(UPLOAD_COLUMNS, traffic.uploads, strict=True):
            columns[column] = self._policies[name].uploads[asking]
        return [
            {"user": ids[user]} | {name: values.item(place) for name, values in columns.items()}
            for place, user in enumerate(self._users[asking].tolist())
        ]

    def _policy(self, totals: _PolicyTotals) -> ReplayedPolicy:
        asked, prices = math.fsum(self._asked), self._prices
        hit_rate, transfers = math.fsum(totals.met) / asked, math.fsum(totals.uploads) / asked
        prefetches, requests = totals.prefetched / asked, int(self._requests.sum())
        by_period = zip(totals.met_by_period.tolist(), self._asked_by_period.tolist(), strict=True)
        return ReplayedPolicy(
            hit_rate,
            prefetches,
            downloads=1 - hit_rate + prefetches,
            cost=1 - hit_rate + prices.prefetch * prefetches + prices.transfer * transfers,
            hit_rate_over_time=[met / asked if asked else None for met, asked in by_period],
            own_hit_rate=totals.own / asked,
            transfers=transfers,
            messages=None if totals.messages is None else totals.messages / requests,
        )

    def _verdict(self, policies: Mapping[str, ReplayedPolicy]) -> TrafficVerdict:
        # Of rules that cost the same, the one with the fewest transfers is the harder to beat.
        rival = min(RULES, key=lambda name: (policies[name].cost, policies[name].transfers))
        ours, theirs = policies[ADAPTIVE], policies[rival]
        ratio = Estimated.of(ratio_interval(self._costs(ADAPTIVE), self._costs(rival)))
        lead = max(theirs.cost - ours.cost + self._prices.prefetch * ours.prefetches, 0.0)
        worse_off = self._hit_rates(ADAPTIVE) < self._hit_rates(rival) - _ROUNDING
        return TrafficVerdict(
            rival,
            ratio,
            ahead=ratio.high < 1 - _ROUNDING,
            break_even_price=lead / ours.prefetches if ours.prefetches else None,
            users_worse_off=int(worse_off.sum()),
            break_even_transfer_price=break_even_transfer_price(
                ours, [policies[name] for name in RULES], self._prices.transfer
            ),
        )

    def _uploads(self, name: str) -> Uploads:
        totals = self._policies[name]
        return Uploads(totals.most_uploads, math.fsum(totals.uploads) / self._devices)

    def _hit_rates(self, name: str) -> Floats:
        asking = self._requests > 0
        return self._policies[name].met[asking] / self._asked[asking]

    def _costs(self, name: str) -> Floats:
        """The cost of each user who asked, with a share of that of clusters where nobody did."""
        totals = self._policies[name]
        costs = totals.cost + totals.unshared_cost * self._asked / math.fsum(self._asked)
        return costs[self._requests > 0]


def break_even_transfer_price(
    ours: ReplayedPolicy, rules: Sequence[ReplayedPolicy], price: float
) -> float | None:
    """The highest transfer price at which `ours`, as it played, costs less than every rule.

    It is 0 if there is no such price, and None if the lead lasts at every higher price. `price` is
    the one at which the costs were counted.
    """
    lowest, highest = 0.0, math.inf
    for rule in rules:
        # Each cost is a straight line in the price, so the lead over a rule is one too.
        slope = rule.transfers - ours.transfers
        free_lead = rule.cost - ours.cost - price * slope
        if abs(slope) <= _ROUNDING:
            if free_lead <= _ROUNDING:
                return 0.0
        elif slope < 0:
            highest = min(highest, free_lead / -slope)
        else:
            lowest = max(lowest, free_lead / -slope)
    if highest <= lowest + _ROUNDING:
        return 0.0
    return None if highest == math.inf else highest
