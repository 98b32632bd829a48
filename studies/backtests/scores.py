"""Metrics user by user, and intervals from them.

Random clusters share users, so more clusters do not make a log tell more. The users are the
independent samples: each one's part in the metrics is summed over its clusters, and the interval is
that of a ratio of means over users.
"""

import numpy as np

from ...demand.learning.views import Indices
from ...planner import Metrics, Problem
from ...planner.arrays import EMPTY, Caches, Floats
from ..intervals import Interval, ratio_interval

_PRESENCE, _DEMAND, _HITS, _THROUGHPUT, _POWER = range(5)


class Tally:
    """One policy's results so far."""

    def __init__(self) -> None:
        self._users: list[Indices] = []
        self._parts: list[Floats] = []

    def add(self, users: Indices, scored: Indices, problem: Problem, caches: Caches) -> None:
        """Count the rows `scored` of a cluster of `users` who ask as `problem` says."""
        self._users.append(users[scored])
        self._parts.append(_parts(problem, caches)[:, scored])

    def intervals(self) -> dict[str, Interval]:
        """By the names of the fields of `Metrics`."""
        parts = self._by_user()
        return {
            "throughput_bps": ratio_interval(parts[_THROUGHPUT], parts[_PRESENCE]),
            "power_w": ratio_interval(parts[_POWER], parts[_PRESENCE]),
            "energy_efficiency_bits_per_j": ratio_interval(parts[_THROUGHPUT], parts[_POWER]),
            "hit_rate": ratio_interval(parts[_HITS], parts[_DEMAND]),
        }

    def metrics(self) -> Metrics:
        presence, demand, hits, throughput, power = self._by_user().sum(axis=1).tolist()
        return Metrics.of(throughput / presence, power / presence, hits / demand)

    def throughput_over(self, other: "Tally") -> Interval:
        return ratio_interval(self._by_user()[_THROUGHPUT], other._by_user()[_THROUGHPUT])

    def _by_user(self) -> Floats:
        _, user = np.unique(np.concatenate(self._users), return_inverse=True)
        return np.array([np.bincount(user, part) for part in np.hstack(self._parts)])


def _parts(problem: Problem, caches: Caches) -> Floats:
    """(5, K) each user's terms in the sums that `planner.evaluate` takes."""
    links = np.broadcast_to(problem.links, (problem.users, problem.users)).copy()
    np.fill_diagonal(links, 1)
    unserved = problem.demand.copy()
    own = np.zeros(problem.users)
    for holder, cache in enumerate(caches):
        files = cache[cache != EMPTY]
        own[holder] = problem.demand[holder, files].sum()
        unserved[:, files] *= 1 - links[:, holder, None]
    demand = problem.shares
    hits = (problem.demand - unserved).sum(axis=1)
    throughput, power = (
        payoff.base * demand - payoff.sharing * (demand - hits) + payoff.keeping * own
        for table in (problem.rules.rates, problem.rules.costs)
        for payoff in [table.payoff(problem.active_users)]
    )
    # What rounding leaves of no power at all would pass for vast efficiency.
    power[power < 1e-12 * demand] = 0
    presence = problem.active / max(problem.active_users, 1)
    return np.array([presence, demand, hits, throughput, power])
