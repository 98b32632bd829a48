"""Algorithm 1: users take turns, and each takes the files of largest gain given the others."""

import numpy as np

from .arrays import EMPTY, Caches
from .kernels.cluster import Rewards
from .kernels.turns import take_turns
from .net_objective import NetObjective
from .plan import Plan
from .problem import Problem


def solve_iterative(problem: Problem) -> Plan:
    return iterate(NetObjective(problem))


def iterate(objective: NetObjective) -> Plan:
    turns = 0

    def settle(rewards: Rewards, start: Caches) -> Caches:
        nonlocal turns
        caches = start.copy()
        turns += take_turns(objective.cluster, rewards, caches)
        return caches

    caches = objective.maximise(settle, objective.start())
    if caches.min() == EMPTY:
        # Free slots are filled only now, so that useless copies do not affect earlier choices.
        # Users then take turns again, since such a copy can free a neighbour's slot.
        caches = objective.maximise(settle, objective.filled(caches))
    return Plan(np.sort(caches, axis=1), turns)
