"""Plans near the global optimum: a min-cost flow, then exchanges on the true objective."""

import math

import numpy as np

from .arrays import EMPTY, Caches, Floats
from .goal import ROUNDING, Goal
from .iterative import iterate
from .kernels.cluster import ClusterArrays, Worth, file_demand, served
from .kernels.exchange import exchange_copies
from .kernels.flow import assign_copies
from .kernels.turns import take_turns
from .plan import Plan
from .problem import Problem, require_few_copies

OWN_TIE_BREAK = 1e-9
"""If only hits count, a request served from the user's own cache counts this much more."""


def solve_optimal(problem: Problem) -> Plan:
    goal = Goal(problem)
    local = iterate(goal)
    own_is_faster = problem.rules.rates.payoff(problem.active_users).keeping > 0
    link = _typical_link(goal.cluster)

    def improve(worth: Worth, caches: Caches) -> Caches:
        if own_is_faster and not worth.keeping:
            worth = worth._replace(keeping=OWN_TIE_BREAK * worth.sharing)
        flowed, _ = relax(goal.cluster, worth, goal.cache_size, link)
        take_turns(goal.cluster, worth, flowed)
        best = max(caches, flowed, key=lambda each: worth_of(goal.cluster, worth, each)).copy()
        exchange_copies(goal.cluster, worth, best)
        return best

    caches = goal.climb(improve, local.caches)
    to_match = goal.value(local.caches)
    if goal.value(caches) < to_match - ROUNDING * abs(to_match):  # The tie-break cost real hits.
        return local
    return Plan(np.sort(caches, axis=1), local.turns)


def relax(
    cluster: ClusterArrays, worth: Worth, cache_size: int, link: float
) -> tuple[Caches, Floats]:
    """The flow's caches and slot prices for one link probability. Exact if that is 0 or 1."""
    users = len(cluster.demand)
    require_few_copies(users, cache_size)
    profit = (worth.keeping + worth.sharing * (1 - link)) * cluster.demand
    profit[cluster.had] += worth.staying
    first_copy = worth.sharing * link * file_demand(cluster.demand)
    caches, prices = np.full((users, cache_size), EMPTY, dtype=np.int32), np.zeros(users)
    assign_copies(profit, first_copy, link, caches, prices)
    return caches, prices


def worth_of(cluster: ClusterArrays, worth: Worth, caches: Caches) -> float:
    hits, own, kept = served(cluster, caches)
    return worth.sharing * hits + worth.keeping * own + worth.staying * kept


def _typical_link(cluster: ClusterArrays) -> float:
    users = len(cluster.reach)
    if users < 2:
        return cluster.link
    return (math.fsum(cluster.reach.ravel().tolist()) - users) / (users * (users - 1))
