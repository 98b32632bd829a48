"""Algorithm 1: users take turns, and each takes the files of largest gain given the others."""

import numpy as np

from .arrays import EMPTY, Caches
from .goal import Goal
from .kernels.cluster import Worth
from .kernels.turns import take_turns
from .plan import Plan
from .problem import Problem


def solve_iterative(problem: Problem) -> Plan:
    return iterate(Goal(problem))


def iterate(goal: Goal) -> Plan:
    turns = 0

    def settle(worth: Worth, start: Caches) -> Caches:
        nonlocal turns
        caches = start.copy()
        turns += take_turns(goal.cluster, worth, caches)
        return caches

    caches = goal.climb(settle, goal.start())
    if caches.min() == EMPTY:
        # Useless copies go in last so that they steer nobody. Even one can free a neighbour's slot.
        caches = goal.climb(settle, goal.filled(caches))
    return Plan(np.sort(caches, axis=1), turns)
