"""An adaptation of Guo 2017: each user fills its slots by independent draws from a law of its own.

We know that design only from the paper's description. The laws here maximise the chance of finding
a file nearby, whatever the problem's objective, and allow for being drawn from S times.
"""

import hashlib

import numpy as np

from .arrays import EMPTY, Caches, Floats
from .goal import Goal
from .kernels.cluster import ClusterArrays, Worth
from .kernels.random_caching import deal_tickets
from .kernels.ranking import favourites
from .kernels.turns import take_turns
from .plan import Plan
from .problem import Problem

TICKETS_PER_SLOT = 20


def solve_guo(problem: Problem) -> Plan:
    cluster, cache_size = Goal(problem).cluster, problem.rules.cache_size
    reach = cluster.reach
    if not len(reach):
        reach = np.where(np.eye(problem.users, dtype=np.bool_), 1.0, cluster.link)
    chance = _chance_of_a_draw(TICKETS_PER_SLOT * cache_size, cache_size)
    tickets = _first_tickets(cluster, cache_size)
    # The turns settle slowly, and late rounds add little, so a large cluster gets only a few.
    rounds = max(5, 1000 // (problem.users * cache_size))
    deal_tickets(cluster.demand, reach, chance, tickets, rounds)
    return Plan(_draw(tickets, cache_size, problem.rules.seed), probabilities=chance[tickets])


def _first_tickets(cluster: ClusterArrays, cache_size: int) -> Caches:
    """Even laws over Algorithm 1's caches. From overlapping laws, users drift apart very slowly."""
    caches = favourites(cluster.demand, cache_size)
    take_turns(cluster, Worth(sharing=1.0, keeping=0.0, staying=0.0), caches)
    users, slots = np.nonzero(caches != EMPTY)
    tickets = np.zeros(cluster.demand.shape, dtype=np.int32)
    tickets[users, caches[users, slots]] = TICKETS_PER_SLOT
    return tickets


def _chance_of_a_draw(tickets: int, draws: int) -> Floats:
    """1 - (1 - n / tickets)^draws for each n. Multiplied out, as `pow` varies between machines."""
    not_drawn = 1 - np.arange(tickets + 1) / tickets
    never_drawn = np.ones(tickets + 1)
    for _ in range(draws):
        never_drawn *= not_drawn
    return 1 - never_drawn


def _draw(tickets: Caches, cache_size: int, seed: int) -> Caches:
    """A file drawn twice leaves a slot empty. A hash draws, as NumPy's streams may change."""
    users = len(tickets)
    noise = hashlib.shake_256(f"guo {seed}".encode()).digest(8 * users * cache_size)
    drawn = np.frombuffer(noise, "<u8").reshape(users, cache_size) % (TICKETS_PER_SLOT * cache_size)
    caches = np.full((users, cache_size), EMPTY, dtype=np.int32)
    for user in range(users):
        file_of_ticket = np.repeat(np.arange(tickets.shape[1]), tickets[user])
        files = np.unique(file_of_ticket[drawn[user]])
        caches[user, -len(files) :] = files
    return caches
