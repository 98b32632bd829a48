"""Proof of how far a plan can be from the best one, by an upper bound on the objective.

Any price on each user's slots gives a bound (kernels/bound.py). The min-cost flow's prices give a
first one, and subgradient descent lowers it.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from msgspec import Struct
from numpy.typing import ArrayLike

from .algorithms import relax, total_reward
from .arrays import EMPTY, Caches
from .kernels.bound import priced_reward
from .kernels.cluster import Rewards, file_demand
from .kernels.turns import take_turns
from .net_objective import ROUNDING, NetObjective
from .objectives import LinearUtility
from .problem import Problem, checked_caches

PRICE_STEPS = 150
PATIENCE = 8
"""The step size halves after this many steps that did not lower the bound."""


class Bound(NamedTuple):
    """An upper bound as it was computed, and the allowance for rounding that makes it safe."""

    value: float
    rounding: float


class Certificate(Struct, frozen=True):
    """How far a plan's objective can be below that of the best plan."""

    upper_bound: float
    """A value that no plan's objective exceeds, net of the refill cost. It has the same unit."""
    gap: float
    """(upper_bound - value) / max(|upper_bound|, |value|), and 0 where the two are equal."""


def certify(problem: Problem, caches: ArrayLike) -> Certificate:
    """Bound the problem's objective, and measure any solver's (K, S) caches against the bound."""
    plan = checked_caches("caches", caches, problem.users, problem.files, problem.rules.cache_size)
    problem.require_fit("the plan", np.count_nonzero(plan != EMPTY, axis=1))
    value = NetObjective(problem).value(plan)
    bound, rounding = _upper_bound(problem)
    if value >= bound - rounding:
        return Certificate(bound + rounding, 0.0)
    if bound == math.inf:
        return Certificate(bound, 1.0)
    return Certificate(bound + rounding, (bound - value) / max(abs(bound), abs(value)))


def _upper_bound(problem: Problem) -> Bound:
    """Bound the objective. Better links never harm, so a matrix counts as its best link for all."""
    net = NetObjective(replace(problem, links=NetObjective(problem).cluster.link))
    if net.power is None:
        return _linear_bound(net, net.linear_utility, net.refill_cost)
    return _efficiency_bound(net, net.power)


def _efficiency_bound(net: NetObjective, power: LinearUtility) -> Bound:
    """Bound the ratio of throughput T to power C, by way of two linear bounds.

    If T - t C <= surplus and C >= least for every plan, then T / C <= t + surplus / least.
    """

    def flow(rewards: Rewards, _: Caches) -> Caches:
        caches, _prices = relax(net.cluster, rewards, net.cache_size, net.cluster.link)
        take_turns(net.cluster, rewards, caches)
        return caches

    reached = net.value(net.maximise(flow, net.start()))
    if reached == math.inf or not net.total_demand:
        return Bound(reached, 0.0)
    surplus = _linear_bound(
        net, net.linear_utility.plus(-reached, power), reached * net.refill_cost
    )
    saving = power.negated()
    least_w = -sum(_linear_bound(net, saving, net.refill_cost))
    if least_w <= 0:  # Too loose to divide by. Without misses the bound is exact.
        least_w = -sum(_linear_bound(net, saving._replace(sharing=0.0), net.refill_cost))
    if least_w <= 0:
        return Bound(math.inf, 0.0)
    rounding = max(surplus.rounding / least_w, ROUNDING * reached)
    return Bound(reached + max(0.0, surplus.value) / least_w, rounding)


def _linear_bound(net: NetObjective, linear: LinearUtility, refill_cost: float) -> Bound:
    """Bound a linear objective, by subgradient descent on the slots' prices.

    The step is Polyak's, toward the reward of a good plan.
    """
    cluster, cache_size = net.cluster, net.cache_size
    rewards = Rewards(float(linear.sharing), float(linear.keeping), refill_cost)
    caches, prices = relax(cluster, rewards, cache_size, cluster.link)
    take_turns(cluster, rewards, caches)
    reached = total_reward(cluster, rewards, caches)
    without_caches = (linear.base - linear.sharing) * net.total_demand
    all_replaced = refill_cost * net.keepable
    rounding = ROUNDING * (abs(without_caches) + all_replaced + reached)

    totals = file_demand(cluster.demand)
    users_by_size = {size: cluster.slots == size for size in set(cluster.slots.tolist())}
    lowest, step_size, stalled = math.inf, 1.0, 0
    for _ in range(PRICE_STEPS):
        prices = np.maximum(prices, 0.0)
        excess = -cluster.slots
        bound = priced_reward(cluster, rewards, totals, prices, excess)
        bound += math.fsum(
            size * math.fsum(prices[users].tolist()) for size, users in users_by_size.items()
        )
        lowest, stalled = (bound, 0) if bound < lowest else (lowest, stalled + 1)
        excess[(prices == 0) & (excess < 0)] = 0
        if lowest <= reached + rounding or not excess.any():
            break
        if stalled == PATIENCE:
            step_size, stalled = step_size / 2, 0
        prices = prices + step_size * (bound - reached) / int(excess @ excess) * excess
    return Bound(without_caches - all_replaced + lowest, rounding)
