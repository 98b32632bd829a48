"""Plans near the global optimum: a min-cost flow, then exchanges on the true objective."""

import math

import numpy as np

from .arrays import EMPTY, Caches, Floats
from .iterative import iterate
from .kernels.cluster import ClusterArrays, Rewards, file_demand, served
from .kernels.exchange import exchange_copies
from .kernels.flow import assign_copies
from .kernels.turns import take_turns
from .net_objective import ROUNDING, NetObjective
from .plan import Plan
from .problem import Problem, require_few_copies

OWN_TIE_BREAK = 1e-9
"""If only hits count, a request served from the user's own cache counts this much more."""


def solve_optimal(problem: Problem) -> Plan:
    objective = NetObjective(problem)
    local = iterate(objective)
    own_is_faster = problem.rules.rates.payoff(problem.active_users).keeping > 0
    link = _typical_link(objective.cluster)

    def improve(rewards: Rewards, caches: Caches) -> Caches:
        if own_is_faster and not rewards.keeping:
            rewards = rewards._replace(keeping=OWN_TIE_BREAK * rewards.sharing)
        flowed, _ = relax(objective.cluster, rewards, objective.cache_size, link)
        take_turns(objective.cluster, rewards, flowed)
        best = max(
            caches, flowed, key=lambda each: total_reward(objective.cluster, rewards, each)
        ).copy()
        exchange_copies(objective.cluster, rewards, best)
        return best

    caches = objective.maximise(improve, local.caches)
    to_match = objective.value(local.caches)
    if objective.value(caches) < to_match - ROUNDING * abs(
        to_match
    ):  # The tie-break cost real hits.
        return local
    return Plan(np.sort(caches, axis=1), local.turns)


def relax(
    cluster: ClusterArrays, rewards: Rewards, cache_size: int, link: float
) -> tuple[Caches, Floats]:
    """The flow's caches and slot prices for one link probability. Exact if that is 0 or 1."""
    users = len(cluster.demand)
    require_few_copies(users, cache_size)
    profit = (rewards.keeping + rewards.sharing * (1 - link)) * cluster.demand
    profit[cluster.had] += rewards.staying
    first_copy = rewards.sharing * link * file_demand(cluster.demand)
    caches, prices = np.full((users, cache_size), EMPTY, dtype=np.int32), np.zeros(users)
    assign_copies(profit, first_copy, link, caches, prices)
    return caches, prices


def total_reward(cluster: ClusterArrays, rewards: Rewards, caches: Caches) -> float:
    hits, own, kept = served(cluster, caches)
    return rewards.sharing * hits + rewards.keeping * own + rewards.staying * kept


def _typical_link(cluster: ClusterArrays) -> float:
    users = len(cluster.reach)
    if users < 2:
        return cluster.link
    return (math.fsum(cluster.reach.ravel().tolist()) - users) / (users * (users - 1))
