"""Algorithm 1: users take turns, and each takes the files of largest gain given the others."""

import numpy as np

from .arrays import Caches, Floats
from .plan import Plan
from .problem import Problem


def favourites(preferences: Floats, cache_size: int) -> Caches:
    best = np.argsort(-preferences, axis=1, kind="stable")[:, :cache_size]
    return np.sort(best, axis=1).astype(np.int32)


def solve_iterative(problem: Problem) -> Plan:
    demand, payoff = problem.demand, problem.payoff
    links = np.broadcast_to(problem.links, (problem.users, problem.users)).copy()
    np.fill_diagonal(links, 1.0)
    caches = favourites(problem.preferences, problem.rules.cache_size)
    turns, changed = 0, True
    while changed:
        changed = False
        for user in range(problem.users):
            unserved = demand.copy()
            for other in range(problem.users):
                if other != user:
                    unserved[:, caches[other]] *= 1 - links[:, other, None]
            gain = payoff.sharing * (unserved * links[:, user, None]).sum(axis=0)
            gain += payoff.keeping * demand[user]
            best = favourites(gain[None], problem.rules.cache_size)[0]
            if gain[best].sum() > gain[caches[user]].sum() * (1 + 1e-12):
                caches[user], changed = best, True
            turns += 1
    return Plan(caches, turns)
