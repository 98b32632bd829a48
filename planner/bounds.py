"""Upper bounds on the objective. The flow's slot prices give a first one, and descent lowers it."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .arrays import Caches
from .kernels.bound import priced_reward
from .kernels.cluster import Rewards, file_demand
from .kernels.turns import take_turns
from .net_objective import ROUNDING, NetObjective
from .objectives import LinearUtility
from .optimal import relax, total_reward
from .problem import Problem

PRICE_STEPS = 150
PATIENCE = 8
"""Steps without a lower bound before the step size halves."""


class Bound(NamedTuple):
    value: float
    rounding: float
    """More than rounding can have taken off the value."""


def upper_bound(problem: Problem) -> Bound:
    """Better links never harm, so a link matrix is bounded by its best link for every pair."""
    objective = NetObjective(replace(problem, links=NetObjective(problem).cluster.link))
    if objective.power is None:
        return _linear_bound(objective, objective.payoff, objective.refill_cost)
    return _efficiency_bound(objective, objective.power)


def _efficiency_bound(objective: NetObjective, power: LinearUtility) -> Bound:
    """If T - t C <= surplus and C >= least for every plan, then T / C <= t + surplus / least."""

    def flow(rewards: Rewards, _: Caches) -> Caches:
        caches, _prices = relax(
            objective.cluster, rewards, objective.cache_size, objective.cluster.link
        )
        take_turns(objective.cluster, rewards, caches)
        return caches

    reached = objective.value(objective.maximise(flow, objective.start()))
    if reached == math.inf or not objective.total_demand:
        return Bound(reached, 0.0)
    surplus = _linear_bound(
        objective, objective.payoff.plus(-reached, power), reached * objective.refill_cost
    )
    saving = power.negated()
    least_w = -sum(_linear_bound(objective, saving, objective.refill_cost))
    if least_w <= 0:  # Too loose to divide by. Without misses the bound is exact.
        least_w = -sum(
            _linear_bound(objective, saving._replace(sharing=0.0), objective.refill_cost)
        )
    if least_w <= 0:
        return Bound(math.inf, 0.0)
    return Bound(reached + max(0.0, surplus.value) / least_w, surplus.rounding / least_w)


def _linear_bound(objective: NetObjective, payoff: LinearUtility, refill_cost: float) -> Bound:
    """Subgradient descent on the prices, with Polyak's step toward a good plan's reward."""
    cluster, cache_size = objective.cluster, objective.cache_size
    rewards = Rewards(float(payoff.sharing), float(payoff.keeping), refill_cost)
    caches, prices = relax(cluster, rewards, cache_size, cluster.link)
    take_turns(cluster, rewards, caches)
    reached = total_reward(cluster, rewards, caches)
    without_caches = (payoff.base - payoff.sharing) * objective.total_demand
    all_replaced = refill_cost * objective.keepable
    rounding = ROUNDING * (abs(without_caches) + all_replaced + reached)

    totals = file_demand(cluster.demand)
    lowest, step_size, stalled = math.inf, 1.0, 0
    for _ in range(PRICE_STEPS):
        prices = np.maximum(prices, 0.0)
        excess = np.full(len(prices), -cache_size, dtype=np.int64)
        bound = priced_reward(cluster, rewards, totals, prices, excess)
        bound += cache_size * math.fsum(prices.tolist())
        lowest, stalled = (bound, 0) if bound < lowest else (lowest, stalled + 1)
        excess[(prices == 0) & (excess < 0)] = 0
        if lowest <= reached + rounding or not excess.any():
            break
        if stalled == PATIENCE:
            step_size, stalled = step_size / 2, 0
        prices = prices + step_size * (bound - reached) / int(excess @ excess) * excess
    return Bound(without_caches - all_replaced + lowest, rounding)
