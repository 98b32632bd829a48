"""A user's solver. A stored journal holds the digest of this file, so it must never change."""

import numpy as np

SHIFT = 1


def shifted(problem):
    ranking = np.argsort(-problem.preferences, axis=1, kind="stable")
    return ranking[:, SHIFT : SHIFT + problem.rules.cache_size]
