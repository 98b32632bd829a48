"""Random streams that depend on what they are for, never on what was drawn before."""

import hashlib

import numpy as np


def random_stream(seed: int, *purpose: int | str) -> np.random.Generator:
    """For example `random_stream(seed, cluster, "drift")`: the same alone as in a batch."""
    key = hashlib.sha256("\0".join(map(str, (seed, *purpose))).encode()).digest()
    return np.random.default_rng(int.from_bytes(key[:16]))
