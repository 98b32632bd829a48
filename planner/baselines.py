"""The designs that the paper compares with."""

from dataclasses import replace

import numpy as np

from .goal import Goal
from .iterative import solve_iterative
from .kernels.cluster import file_demand
from .kernels.ranking import favourites
from .plan import Plan
from .problem import Problem


def solve_selfish(problem: Problem) -> Plan:
    """Each user caches its own favourites. Where it has none, it has the cluster's taste."""
    preferences = np.array(problem.preferences, dtype=np.float64, order="C")
    return Plan(Goal(problem).filled(favourites(preferences, problem.rules.cache_size)))


def solve_global(problem: Problem) -> Plan:
    """Algorithm 1 for users who are all assumed to follow the system-wide popularity."""
    popularity = problem.popularity
    if popularity is None:
        requests = np.ascontiguousarray(problem.preferences[problem.active], dtype=np.float64)
        popularity = file_demand(requests) / max(problem.active_users, 1)
    return solve_iterative(replace(problem, preferences=np.tile(popularity, (problem.users, 1))))
