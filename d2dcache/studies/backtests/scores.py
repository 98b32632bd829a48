"""Metrics user by user, and intervals from them.

Random clusters share users, so more clusters do not make a log tell more. The users are the
independent samples: each one's part in the metrics is summed over its clusters, and the interval is
that of a ratio of means over users.
"""

from collections.abc import Mapping

import numpy as np

from ...common.intervals import Estimated, ratio_interval
from ...demand.log import Indices
from ...planner import Metrics, Problem, WeightedSum
from ...planner.arrays import Floats
from ...planner.metrics import Served
from ...planner.objectives import best_rival, metric_of
from .results import Shares, Verdict

_PRESENCE, _DEMAND, _OWN, _HITS, _THROUGHPUT, _POWER, _UTILITY = range(7)
_RATIOS = {
    "throughput_bps": (_THROUGHPUT, _PRESENCE),
    "power_w": (_POWER, _PRESENCE),
    "energy_efficiency_bits_per_j": (_THROUGHPUT, _POWER),
    "hit_rate": (_HITS, _DEMAND),
    "utility": (_UTILITY, _PRESENCE),
}
"""The two rows of `user_terms` whose sums are each metric's numerator and denominator."""


class Tally:
    """One policy's results so far."""

    def __init__(self) -> None:
        self._users: list[Indices] = []
        self._parts: list[Floats] = []

    def __bool__(self) -> bool:
        return bool(self._users)

    def add(self, users: Indices, terms: Floats) -> None:
        """Count one cluster's scored users, with their `user_terms`."""
        self._users.append(users)
        self._parts.append(terms)

    def estimates(self) -> dict[str, Estimated]:
        """Each field of `Metrics`, with its interval."""
        return {
            name: Estimated.of(ratio_interval(*self._terms(name)))
            for name in Metrics.__struct_fields__
        }

    def metrics(self) -> Metrics:
        presence, demand, _, hits, throughput, power, _ = self._by_user().sum(axis=1).tolist()
        return Metrics.of(throughput / presence, power / presence, hits / demand)

    def shares(self) -> Shares:
        _, demand, own, hits, *_ = self._by_user().sum(axis=1).tolist()
        return Shares(own / demand, max(hits - own, 0.0) / demand, max(1 - hits / demand, 0.0))

    def value(self, metric: str) -> float:
        """A metric over all users. Efficiency is infinite where no power is spent."""
        above, below = self._terms(metric).sum(axis=1).tolist()
        return float(above / below) if below else np.inf

    def over(self, other: "Tally", metric: str) -> Estimated:
        """The ratio of two policies' metrics. Each user is compared with itself."""
        (above, below), (their_above, their_below) = self._terms(metric), other._terms(metric)
        if not (below.any() and their_below.any()):
            return Estimated(np.nan, np.nan, np.nan)
        # To first order, a change in a denominator is the opposite change in its numerator.
        drift = their_below / their_below.mean() - below / below.mean()
        ours = (above + above.mean() * drift) * (their_below.mean() / below.mean())
        return Estimated.of(ratio_interval(ours, their_above))

    def _terms(self, metric: str) -> Floats:
        """A metric's numerator and denominator for each user, as (2, users)."""
        return self._by_user()[list(_RATIOS[metric])]

    def _by_user(self) -> Floats:
        _, user = np.unique(np.concatenate(self._users), return_inverse=True)
        return np.array([np.bincount(user, part) for part in np.hstack(self._parts)])


def judge(tallies: Mapping[str, Tally], objective: str | WeightedSum) -> Verdict:
    """Compare `learned` with the best of the other policies, on the objective's metric."""
    metric = metric_of(objective)
    sign = -1 if metric == "power_w" else 1
    others = {name: each.value(metric) for name, each in tallies.items() if name != "learned"}
    rival = best_rival(metric, others)
    ratio = tallies["learned"].over(tallies[rival], metric)
    is_ahead = all(sign * (end - 1) > 1e-9 for end in (ratio.low, ratio.high))
    return Verdict(metric, rival, ratio, is_ahead)


def user_terms(problem: Problem, served: Served) -> Floats:
    """Each user's terms in the sums that `planner.evaluate` takes, as (7, K)."""
    demand = problem.shares
    own, hits = served.own * demand, served.hits * demand
    throughput, power = (
        linear.base * demand - linear.sharing * (demand - hits) + linear.keeping * own
        for table in (problem.rules.rates, problem.rules.costs)
        for linear in [table.linear_utility(problem.active_users)]
    )
    # What rounding leaves of no power at all would pass for vast efficiency.
    power[power < 1e-12 * demand] = 0
    presence = problem.active / max(problem.active_users, 1)
    utility = problem.linear_utility.sharing * hits + problem.linear_utility.keeping * own
    return np.array([presence, demand, own, hits, throughput, power, utility])
