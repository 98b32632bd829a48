"""The built-in solvers. solvers.py finds them by name, and kernels/ holds their inner loops."""

import hashlib
import math
from dataclasses import replace

import numpy as np

from .arrays import EMPTY, Caches, Floats, Indices
from .kernels.cluster import ClusterArrays, Rewards, favourites, file_demand, served
from .kernels.exchange import exchange_copies
from .kernels.flow import assign_copies
from .kernels.greedy import place_greedily
from .kernels.random_caching import spread_steps
from .kernels.turns import take_turns
from .net_objective import ROUNDING, NetObjective
from .problem import Plan, Problem, require_few_copies

OWN_TIE_BREAK = 1e-9
"""How much more a hit in the user's own cache counts, when only hits count."""
STEPS_PER_SLOT = 20
"""`guo` counts a distribution in this many equal probability steps for each slot."""


def solve_iterative(problem: Problem) -> Plan:
    """The paper's Algorithm 1: users take turns to cache what gains most, given the others."""
    return _iterate(NetObjective(problem))


def _iterate(net: NetObjective) -> Plan:
    turns = 0

    def settle(rewards: Rewards, start: Caches) -> Caches:
        nonlocal turns
        caches = start.copy()
        turns += take_turns(net.cluster, rewards, caches)
        return caches

    caches = net.maximise(settle, net.start())
    caches.sort(axis=1)
    if EMPTY in caches[:, 0].tolist() and len(net.unfilled(caches)):
        # Free slots are filled only now, so that useless copies do not affect earlier choices.
        # Users then take turns again, since such a copy can free a neighbour's slot.
        caches = np.sort(net.maximise(settle, net.filled(caches)), axis=1)
    return Plan(caches, turns)


def solve_optimal(problem: Problem) -> Plan:
    """Find a plan near the optimum, by a min-cost flow and then exchanges on the true objective."""
    net = NetObjective(problem)
    local = _iterate(net)
    own_is_faster = problem.rules.rates.linear_utility(problem.active_users).keeping > 0
    link = _typical_link(net.cluster)

    def improve(rewards: Rewards, caches: Caches) -> Caches:
        if own_is_faster and not rewards.keeping:
            rewards = rewards._replace(keeping=OWN_TIE_BREAK * rewards.sharing)
        flowed, _ = relax(net.cluster, rewards, net.cache_size, link)
        take_turns(net.cluster, rewards, flowed)
        best = max(caches, flowed, key=lambda each: total_reward(net.cluster, rewards, each)).copy()
        exchange_copies(net.cluster, rewards, best)
        return best

    caches = net.maximise(improve, local.caches)
    to_match = net.value(local.caches)
    if net.value(caches) < to_match - ROUNDING * abs(to_match):
        return local  # The tie-break cost real hits.
    return Plan(np.sort(caches, axis=1), local.turns)


def relax(
    cluster: ClusterArrays, rewards: Rewards, cache_size: int, link: float
) -> tuple[Caches, Floats]:
    """Solve the min-cost flow for one link probability, and return its caches and slot prices.

    The caches are optimal if that probability is 0 or 1.
    """
    users = len(cluster.demand)
    require_few_copies(users, cache_size)
    profit = (rewards.keeping + rewards.sharing * (1 - link)) * cluster.demand
    profit[cluster.had] += rewards.staying
    first_copy = rewards.sharing * link * file_demand(cluster.demand)
    caches, prices = np.full((users, cache_size), EMPTY, dtype=np.int32), np.zeros(users)
    assign_copies(profit, first_copy, link, cluster.slots, caches, prices)
    return caches, prices


def total_reward(cluster: ClusterArrays, rewards: Rewards, caches: Caches) -> float:
    hits, own, kept = served(cluster, caches)
    return rewards.sharing * hits + rewards.keeping * own + rewards.staying * kept


def _typical_link(cluster: ClusterArrays) -> float:
    """The mean link probability between two different users."""
    users = len(cluster.reach)
    if users < 2:
        return cluster.link
    return (math.fsum(cluster.reach.ravel().tolist()) - users) / (users * (users - 1))


def solve_selfish(problem: Problem) -> Plan:
    """Let each user cache its own favourites, and fill any free slots with the cluster's."""
    preferences = np.array(problem.preferences, dtype=np.float64, order="C")
    net = NetObjective(problem)
    return Plan(net.filled(favourites(preferences, net.slots, net.cache_size)))


def solve_global(problem: Problem) -> Plan:
    """Run Algorithm 1 as if every user followed the system-wide popularity."""
    popularity = problem.popularity
    if popularity is None:
        requests = np.ascontiguousarray(problem.preferences[problem.active], dtype=np.float64)
        popularity = file_demand(requests) / max(problem.active_users, 1)
    return solve_iterative(replace(problem, preferences=np.tile(popularity, (problem.users, 1))))


def solve_greedy(problem: Problem) -> Plan:
    """Start from empty caches, and always add the one copy that gains most, as in femtocaching."""
    net = NetObjective(problem)

    def place(rewards: Rewards, _: Caches | None = None) -> Caches:
        caches = np.full((problem.users, net.cache_size), EMPTY, dtype=np.int32)
        place_greedily(net.cluster, rewards, caches)
        return caches

    caches = place(net.rewards())
    return Plan(net.filled(net.maximise(place, caches) if problem.rules.is_ratio else caches))


def solve_guo(problem: Problem) -> Plan:
    """Let each user fill its slots by independent draws from its own distribution (Guo 2017).

    We know that design only from the paper's description. These distributions maximise the chance
    of finding a file nearby, whatever the objective, and allow for one draw for each slot.
    """
    cluster, cache_size = NetObjective(problem).cluster, problem.rules.cache_size
    reach = cluster.reach
    if not len(reach):
        reach = np.where(np.eye(problem.users, dtype=np.bool_), 1.0, cluster.link)
    chance = np.zeros((problem.users, STEPS_PER_SLOT * cache_size + 1))
    for slots in set(cluster.slots.tolist()) - {0}:
        total = STEPS_PER_SLOT * slots
        chance[cluster.slots == slots, : total + 1] = _chance_of_a_draw(total, slots)
    steps = _first_steps(cluster, cache_size)
    # The turns settle slowly, and late rounds add little, so a large cluster gets only a few.
    rounds = max(5, 1000 // (problem.users * cache_size))
    spread_steps(cluster.demand, reach, chance, STEPS_PER_SLOT * cluster.slots, steps, rounds)
    caches = _draw(steps, cluster.slots, cache_size, problem.rules.seed)
    return Plan(caches, probabilities=np.take_along_axis(chance, steps, axis=1))


def _first_steps(cluster: ClusterArrays, cache_size: int) -> Caches:
    """Spread each user's steps evenly over the files that Algorithm 1 gives it.

    This start sets users apart, since those who start alike diverge very slowly.
    """
    caches = favourites(cluster.demand, cluster.slots, cache_size)
    take_turns(cluster, Rewards(sharing=1.0, keeping=0.0, staying=0.0), caches)
    users, slots = np.nonzero(caches != EMPTY)
    steps = np.zeros(cluster.demand.shape, dtype=np.int32)
    steps[users, caches[users, slots]] = STEPS_PER_SLOT
    return steps


def _chance_of_a_draw(steps: int, draws: int) -> Floats:
    """For each n, the chance that a file with n of the steps is drawn at least once.

    That is 1 - (1 - n / steps)^draws. It is multiplied out, as `pow` varies between machines.
    """
    not_drawn = 1 - np.arange(steps + 1) / steps
    never_drawn = np.ones(steps + 1)
    for _ in range(draws):
        never_drawn *= not_drawn
    return 1 - never_drawn


def _draw(steps: Caches, slots: Indices, cache_size: int, seed: int) -> Caches:
    """Draw each user's cache from its steps. A file that is drawn twice leaves a slot empty.

    The random numbers come from a hash, as NumPy's streams may change between its versions.
    """
    users = len(steps)
    noise = hashlib.shake_256(f"guo {seed}".encode()).digest(8 * users * cache_size)
    drawn = np.frombuffer(noise, "<u8").reshape(users, cache_size)
    caches = np.full((users, cache_size), EMPTY, dtype=np.int32)
    for user in np.flatnonzero(slots).tolist():
        file_of_step = np.repeat(np.arange(steps.shape[1]), steps[user])
        files = np.unique(file_of_step[drawn[user, : slots[user]] % len(file_of_step)])
        caches[user, -len(files) :] = files
    return caches
