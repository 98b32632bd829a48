"""What the solvers maximise: the objective less the refill cost, as one or more linear problems.

Caches are always filled, so a download into a free slot cannot be avoided and is not charged.
Charging for each other download is the same as rewarding each copy that stays.
"""

import math
from collections.abc import Callable

import numpy as np

from .arrays import EMPTY, Caches, Flags, Floats, Indices
from .kernels.cluster import ClusterArrays, Rewards, favourites, file_demand, served
from .metrics import Access
from .problem import Problem

ROUNDING = 1e-12
"""Relative differences below this are not told apart."""
_NO_ROWS = np.empty((0, 0))

Search = Callable[[Rewards, Caches], Caches]
"""A search for caches that earn more reward than the given ones."""


class NetObjective:
    """A problem's objective less its refill cost, with the arrays that the kernels need.

    Plans depend on its results, so floats are added only in kernels or with `math.fsum`.
    """

    def __init__(self, problem: Problem) -> None:
        rules = problem.rules
        self.cache_size, self.slots = rules.cache_size, problem.slots
        self.refill_cost = float(rules.refill_cost)
        self.linear_utility = problem.linear_utility
        self.power = rules.costs.linear_utility(problem.active_users) if rules.is_ratio else None
        self.total_demand = math.fsum(problem.shares.tolist())
        demand = np.ascontiguousarray(problem.demand, dtype=np.float64)
        self.cluster = ClusterArrays(demand, *_links(problem), _free_copies(problem), self.slots)
        self.keepable = 0
        """The most copies that a plan can keep."""
        if self.refill_cost:
            held = np.count_nonzero(self.cluster.had, axis=1)
            self.keepable = int(np.minimum(held, self.slots).sum())

    def value(self, caches: Caches) -> float:
        """The objective less the refill cost. Efficiency is infinite if no power is spent."""
        access, kept = self._served(caches)
        utility, charge = (
            access.utility(self.linear_utility),
            self.refill_cost * (self.keepable - kept),
        )
        if self.power is None:
            return utility - charge
        if power_w := access.power_w(self.power) + charge:
            return utility / power_w
        return math.inf if utility else 0.0

    def access(self, caches: Caches) -> Access:
        """Sum up where requests are met, as `metrics.access` does, but in a kernel."""
        return self._served(caches)[0]

    def _served(self, caches: Caches) -> tuple[Access, int]:
        hits, own, kept = served(self.cluster, caches)
        return Access(self.total_demand, max(0.0, self.total_demand - hits), own), kept

    def rewards(self, efficiency: float = 0.0) -> Rewards:
        """The objective as the kernels take it.

        For energy efficiency that is throughput - `efficiency` * power.
        """
        linear, staying = self.linear_utility, self.refill_cost
        if self.power is not None:
            linear, staying = (
                linear.plus(-efficiency, self.power),
                efficiency * staying,
            )
        return Rewards(float(linear.sharing), float(linear.keeping), float(staying))

    def maximise(self, search: Search, caches: Caches) -> Caches:
        """Search once; for energy efficiency, repeat it while the ratio rises (Dinkelbach)."""
        if self.power is None:
            return search(self.rewards(), caches)
        efficiency = self.value(caches)
        while efficiency < math.inf:
            found = search(self.rewards(efficiency), caches)
            reached = self.value(found)
            if reached <= efficiency * (1 + ROUNDING):
                return found if reached >= efficiency * (1 - ROUNDING) else caches
            caches, efficiency = found, reached
        return caches

    def start(self) -> Caches:
        """The caches to start from: each user's present files if keeping pays, then favourites."""
        scores = self.cluster.demand
        if self.keepable:
            scores = scores + self.cluster.had * (scores.max() + 1)
        return favourites(scores, self.slots, self.cache_size)

    def unfilled(self, caches: Caches) -> Indices:
        """The users who have a free slot."""
        return np.flatnonzero((caches != EMPTY).sum(axis=1) < self.slots)

    def filled(self, caches: Caches) -> Caches:
        """Sort the caches, and put the cluster's most wanted files into any free slots."""
        caches = np.sort(caches, axis=1)
        unfilled = self.unfilled(caches)
        if len(unfilled):
            ranking = np.argsort(-file_demand(self.cluster.demand), kind="stable")
            most_wanted = ranking[: self.cache_size].tolist()
            for user in unfilled:
                held = caches[user][caches[user] != EMPTY].tolist()
                files = sorted(list(dict.fromkeys(held + most_wanted))[: self.slots[user]])
                caches[user, -len(files) :] = files
        return caches


def _links(problem: Problem) -> tuple[float, Floats, Floats]:
    """The `link`, `links` and `reach` of `ClusterArrays`."""
    if not isinstance(problem.links, np.ndarray):
        return float(problem.links), _NO_ROWS, _NO_ROWS
    links = np.array(problem.links, dtype=np.float64, order="C")
    np.fill_diagonal(links, 0.0)
    best_link = float(links.max())
    np.fill_diagonal(links, 1.0)
    return best_link, links, links.T.copy()


def _free_copies(problem: Problem) -> Flags:
    """(K, M) the copies that users hold already, if there is a refill cost to save."""
    had = np.zeros(problem.preferences.shape, dtype=np.bool_)
    if problem.rules.refill_cost and problem.previous is not None:
        users, slots = np.nonzero(problem.previous != EMPTY)
        had[users, problem.previous[users, slots]] = True
    return had
