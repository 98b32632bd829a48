"""Distributions for random caching, in whole probability steps.

Each user spreads a fixed number of equal steps over the files. Whole numbers need no roots or
powers, which would differ between machines.
"""

import numpy as np

from ...common.compiler import allocating_helper, helper, kernel
from ..arrays import EMPTY, Caches, Floats, Indices
from .cluster import admit, clear


@kernel(effort=100)
def spread_steps(
    demand: Floats, reach: Floats, chance: Floats, totals: Indices, steps: Caches, rounds: int
) -> None:
    """Let users take turns to spread their steps anew, for the best hit rate.

    `steps` is (K, M), and is changed in place. `totals` is each user's number of steps, and
    `chance[user, n]` its probability of caching a file that has n of them.
    """
    users, files = demand.shape
    missed = np.zeros((users, files))
    gains, column = np.zeros(files), np.zeros(users)
    before = np.zeros(files, np.int32)
    for file in range(files):
        _refresh(demand, reach, chance, steps, file, column, missed)
    for _ in range(rounds):
        changed = False
        for user in range(users):
            if not totals[user]:
                continue
            for file in range(files):
                before[file], steps[user, file], gains[file] = steps[user, file], 0, 0.0
                if before[file]:
                    _refresh(demand, reach, chance, steps, file, column, missed)
            for requester in range(users):
                link = reach[user, requester]
                for file in range(files):
                    gains[file] += link * missed[requester, file]
            _spread(gains, chance[user, : totals[user] + 1], steps[user])
            for file in range(files):
                changed |= steps[user, file] != before[file]
                if steps[user, file]:
                    _refresh(demand, reach, chance, steps, file, column, missed)
        if not changed:
            return


@allocating_helper
def _spread(gains: Floats, chance: Floats, steps: Caches) -> None:
    """Give each step to the file where it adds most. Returns diminish, so this is optimal."""
    count = len(chance) - 1
    ranking, ranked_gains = np.zeros(count, np.int32), np.zeros(count)
    clear(ranking, ranked_gains)
    for file in range(len(gains)):
        if gains[file] > ranked_gains[-1]:
            admit(ranking, ranked_gains, file, gains[file])
    if ranking[0] == EMPTY:
        ranking[0] = 0
    # above[n] files have more than n steps, and they lead the ranking.
    above = np.zeros(count, np.int64)
    for _ in range(count):
        best_level, best = 0, -1.0
        for level in range(count):
            added = ranked_gains[above[level]] * (chance[level + 1] - chance[level])
            if added >= best and (level == 0 or above[level] < above[level - 1]):
                best_level, best = level, added
            if not above[level]:
                break
        steps[ranking[above[best_level]]] += 1
        above[best_level] += 1


@helper
def _refresh(
    demand: Floats,
    reach: Floats,
    chance: Floats,
    steps: Caches,
    file: int,
    column: Floats,
    missed: Floats,
) -> None:
    """Work out again how much of each user's demand for the file is missed."""
    users = len(column)
    for user in range(users):
        column[user] = demand[user, file]
    for holder in range(users):
        if steps[holder, file]:
            held = chance[holder, steps[holder, file]]
            for user in range(users):
                column[user] *= 1 - held * reach[holder, user]
    for user in range(users):
        missed[user, file] = column[user]
