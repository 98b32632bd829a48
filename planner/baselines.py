"""The simple designs to compare with."""

from dataclasses import replace

import numpy as np

from .arrays import EMPTY, Caches
from .iterative import solve_iterative
from .kernels.cluster import Rewards, file_demand
from .kernels.gains import place_greedily
from .kernels.ranking import favourites
from .net_objective import NetObjective
from .plan import Plan
from .problem import Problem


def solve_selfish(problem: Problem) -> Plan:
    """Each user caches its own favourites. Where it has none, it has the cluster's taste."""
    preferences = np.array(problem.preferences, dtype=np.float64, order="C")
    return Plan(NetObjective(problem).filled(favourites(preferences, problem.rules.cache_size)))


def solve_global(problem: Problem) -> Plan:
    """Algorithm 1 for users who are all assumed to follow the system-wide popularity."""
    popularity = problem.popularity
    if popularity is None:
        requests = np.ascontiguousarray(problem.preferences[problem.active], dtype=np.float64)
        popularity = file_demand(requests) / max(problem.active_users, 1)
    return solve_iterative(replace(problem, preferences=np.tile(popularity, (problem.users, 1))))


def solve_greedy(problem: Problem) -> Plan:
    """Femtocaching: from empty caches, always add the one copy that gains most."""
    objective = NetObjective(problem)

    def place(rewards: Rewards, _: Caches | None = None) -> Caches:
        caches = np.full((problem.users, objective.cache_size), EMPTY, dtype=np.int32)
        place_greedily(objective.cluster, rewards, caches)
        return caches

    caches = place(objective.rewards())
    return Plan(
        objective.filled(objective.maximise(place, caches) if problem.rules.is_ratio else caches)
    )
