"""Random streams that depend on what they are for, never on what was drawn before."""

import hashlib

import numpy as np


def random_stream(seed: int, *purpose: int | str) -> np.random.Generator:
    """Return the generator for one purpose, as in `random_stream(seed, cluster, "drift")`.

    A cluster thus draws the same numbers whether it runs alone or among others.
    """
    key = hashlib.sha256("\0".join(map(str, (seed, *purpose))).encode()).digest()
    return np.random.default_rng(int.from_bytes(key[:16]))
