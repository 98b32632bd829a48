"""An adaptation of Guo 2017: each user fills its slots by independent draws from a law of its own.

We know that design only from the paper's description. The laws here maximise the chance of finding
a file nearby, whatever the problem's objective, and allow for being drawn from S times.
"""

import hashlib

import numpy as np

from .arrays import EMPTY, Caches, Floats
from .kernels.cluster import ClusterArrays, Rewards
from .kernels.random_caching import spread_steps
from .kernels.ranking import favourites
from .kernels.turns import take_turns
from .net_objective import NetObjective
from .plan import Plan
from .problem import Problem

STEPS_PER_SLOT = 20


def solve_guo(problem: Problem) -> Plan:
    cluster, cache_size = NetObjective(problem).cluster, problem.rules.cache_size
    reach = cluster.reach
    if not len(reach):
        reach = np.where(np.eye(problem.users, dtype=np.bool_), 1.0, cluster.link)
    chance = _chance_of_a_draw(STEPS_PER_SLOT * cache_size, cache_size)
    steps = _first_steps(cluster, cache_size)
    # The turns settle slowly, and late rounds add little, so a large cluster gets only a few.
    rounds = max(5, 1000 // (problem.users * cache_size))
    spread_steps(cluster.demand, reach, chance, steps, rounds)
    return Plan(_draw(steps, cache_size, problem.rules.seed), probabilities=chance[steps])


def _first_steps(cluster: ClusterArrays, cache_size: int) -> Caches:
    """Spread evenly over Algorithm 1's caches. Users who start alike diverge very slowly."""
    caches = favourites(cluster.demand, cache_size)
    take_turns(cluster, Rewards(sharing=1.0, keeping=0.0, staying=0.0), caches)
    users, slots = np.nonzero(caches != EMPTY)
    steps = np.zeros(cluster.demand.shape, dtype=np.int32)
    steps[users, caches[users, slots]] = STEPS_PER_SLOT
    return steps


def _chance_of_a_draw(steps: int, draws: int) -> Floats:
    """1 - (1 - n / steps)^draws for each n. Multiplied out, as `pow` varies between machines."""
    not_drawn = 1 - np.arange(steps + 1) / steps
    never_drawn = np.ones(steps + 1)
    for _ in range(draws):
        never_drawn *= not_drawn
    return 1 - never_drawn


def _draw(steps: Caches, cache_size: int, seed: int) -> Caches:
    """A file drawn twice leaves a slot empty. Hashed, as NumPy's streams may change."""
    users = len(steps)
    noise = hashlib.shake_256(f"guo {seed}".encode()).digest(8 * users * cache_size)
    drawn = np.frombuffer(noise, "<u8").reshape(users, cache_size) % (STEPS_PER_SLOT * cache_size)
    caches = np.full((users, cache_size), EMPTY, dtype=np.int32)
    for user in range(users):
        file_of_step = np.repeat(np.arange(steps.shape[1]), steps[user])
        files = np.unique(file_of_step[drawn[user]])
        caches[user, -len(files) :] = files
    return caches
