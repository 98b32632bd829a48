"""The loop of the `greedy` solver."""

import numpy as np

from ...common.compiler import helper, kernel
from ..arrays import Caches, Floats, Indices
from .cluster import NOBODY, ClusterArrays, Rewards, find_gains


@kernel(effort=2)
def place_greedily(cluster: ClusterArrays, rewards: Rewards, caches: Caches) -> None:
    """Fill empty `caches` one copy at a time, always the best, while any copy gains something."""
    users, files = cluster.demand.shape
    holders = np.zeros((files, users), np.bool_)
    free_slots = cluster.slots.copy()
    gains = np.zeros((files, users))
    takers, best_gains = np.zeros(files, np.int64), np.zeros(files)
    for file in range(files):
        find_gains(cluster, rewards, holders, file, NOBODY, gains[file])
        takers[file], best_gains[file] = _best_taker(gains[file], free_slots)
    while True:
        best = int(np.argmax(best_gains))
        taker = takers[best]
        if taker == NOBODY:
            return
        free_slots[taker] -= 1
        caches[taker, free_slots[taker]] = best
        holders[best, taker] = True
        find_gains(cluster, rewards, holders, best, NOBODY, gains[best])
        takers[best], best_gains[best] = _best_taker(gains[best], free_slots)
        if not free_slots[taker]:
            for file in range(files):
                if takers[file] == taker:
                    takers[file], best_gains[file] = _best_taker(gains[file], free_slots)


@helper
def _best_taker(gains: Floats, free_slots: Indices) -> tuple[int, float]:
    """The user with a free slot who gains most from a file, and that gain; or NOBODY."""
    taker, best_gain = NOBODY, 0.0
    for user in range(len(gains)):
        if gains[user] > best_gain and free_slots[user]:
            taker, best_gain = user, gains[user]
    return taker, best_gain
