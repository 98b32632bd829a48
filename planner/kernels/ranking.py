"""The few best of many files. Of equal gains the lower index wins, on every machine."""

import numpy as np

from ...common.compiler import helper, kernel
from ..arrays import EMPTY, Caches, Floats


@kernel(effort=0.1)
def favourites(scores: Floats, cache_size: int) -> Caches:
    """(K, S) each row's files of highest positive score, best first, then EMPTY."""
    users, files = scores.shape
    caches = np.zeros((users, cache_size), np.int32)
    best_scores = np.zeros(cache_size)
    for user in range(users):
        best = caches[user]
        clear(best, best_scores)
        for file in range(files):
            if scores[user, file] > best_scores[-1]:
                admit(best, best_scores, file, scores[user, file])
    return caches


@helper
def clear(best: Caches, gains: Floats) -> None:
    for place in range(len(best)):
        best[place], gains[place] = EMPTY, 0.0


@helper
def admit(best: Caches, gains: Floats, file: int, gain: float) -> None:
    """Put a file in its place in a ranking, and push the last one out."""
    place = len(best) - 1
    while place and (
        gain > gains[place - 1] or (gain == gains[place - 1] and file < best[place - 1])
    ):
        best[place], gains[place] = best[place - 1], gains[place - 1]
        place -= 1
    best[place], gains[place] = file, gain
