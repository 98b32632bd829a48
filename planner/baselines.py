"""The designs that the paper compares with."""

from dataclasses import replace

import numpy as np

from .iterative import favourites, solve_iterative
from .plan import Plan
from .problem import Problem


def solve_selfish(problem: Problem) -> Plan:
    """Each user caches its own favourites."""
    return Plan(favourites(problem.preferences, problem.rules.cache_size))


def solve_global(problem: Problem) -> Plan:
    """Algorithm 1 for users who are all assumed to follow the system-wide popularity."""
    popularity = problem.popularity
    if popularity is None:
        popularity = np.zeros(problem.files)
        for row in problem.preferences[problem.active]:
            popularity += row / problem.active_users
    return solve_iterative(replace(problem, preferences=np.tile(popularity, (problem.users, 1))))
