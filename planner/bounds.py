"""Upper bounds on the objective. The flow's slot prices give a first one, and descent lowers it."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .arrays import Caches
from .goal import ROUNDING, Goal
from .kernels.bound import priced_worth
from .kernels.cluster import Worth, file_demand
from .kernels.turns import take_turns
from .objectives import Payoff
from .optimal import relax, worth_of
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
    goal = Goal(replace(problem, links=Goal(problem).cluster.link))
    if goal.power is None:
        return _linear_bound(goal, goal.payoff, goal.refill_cost)
    return _efficiency_bound(goal, goal.power)


def _efficiency_bound(goal: Goal, power: Payoff) -> Bound:
    """If T - t C <= surplus and C >= least for every plan, then T / C <= t + surplus / least."""

    def flow(worth: Worth, _: Caches) -> Caches:
        caches, _prices = relax(goal.cluster, worth, goal.cache_size, goal.cluster.link)
        take_turns(goal.cluster, worth, caches)
        return caches

    reached = goal.value(goal.climb(flow, goal.start()))
    if reached == math.inf or not goal.total_demand:
        return Bound(reached, 0.0)
    surplus = _linear_bound(goal, goal.payoff.plus(-reached, power), reached * goal.refill_cost)
    saving = power.negated()
    least_w = -sum(_linear_bound(goal, saving, goal.refill_cost))
    if least_w <= 0:  # Too loose to divide by. Without misses the bound is exact.
        least_w = -sum(_linear_bound(goal, saving._replace(sharing=0.0), goal.refill_cost))
    if least_w <= 0:
        return Bound(math.inf, 0.0)
    return Bound(reached + max(0.0, surplus.value) / least_w, surplus.rounding / least_w)


def _linear_bound(goal: Goal, payoff: Payoff, refill_cost: float) -> Bound:
    """Subgradient descent on the prices, with Polyak's step toward the worth of a good plan."""
    cluster, cache_size = goal.cluster, goal.cache_size
    worth = Worth(float(payoff.sharing), float(payoff.keeping), refill_cost)
    caches, prices = relax(cluster, worth, cache_size, cluster.link)
    take_turns(cluster, worth, caches)
    reached = worth_of(cluster, worth, caches)
    without_caches = (payoff.base - payoff.sharing) * goal.total_demand
    all_replaced = refill_cost * goal.keepable
    rounding = ROUNDING * (abs(without_caches) + all_replaced + reached)

    totals = file_demand(cluster.demand)
    lowest, step_size, stalled = math.inf, 1.0, 0
    for _ in range(PRICE_STEPS):
        prices = np.maximum(prices, 0.0)
        excess = np.full(len(prices), -cache_size, dtype=np.int64)
        bound = priced_worth(cluster, worth, totals, prices, excess)
        bound += cache_size * math.fsum(prices.tolist())
        lowest, stalled = (bound, 0) if bound < lowest else (lowest, stalled + 1)
        excess[(prices == 0) & (excess < 0)] = 0
        if lowest <= reached + rounding or not excess.any():
            break
        if stalled == PATIENCE:
            step_size, stalled = step_size / 2, 0
        prices = prices + step_size * (bound - reached) / int(excess @ excess) * excess
    return Bound(without_caches - all_replaced + lowest, rounding)
