"""Digests of every solver's plans for fixed problems. Run as a module, it prints them."""

import hashlib
import json
from itertools import product

import numpy as np

from d2dcache.common import compiler
from d2dcache.planner import Problem, Utilities, solve
from d2dcache.planner.objectives import Rules
from d2dcache.planner.solvers import SOLVERS

USERS, FILES = 9, 40


def digits(label, *shape):
    """Random bytes that no library's version can change."""
    noise = hashlib.shake_256(label.encode()).digest(int(np.prod(shape)))
    return np.frombuffer(noise, np.uint8).reshape(shape)


def problems():
    """View counts full of ties, as in real logs, over divisors that make sums round."""
    for objective, links, refill_cost in [
        *product(["throughput", "hit-rate", "energy-efficiency"], [1.0, 0.9, "matrix"], [0.0]),
        ("cost", 0.9, 0.001),
        ("energy-efficiency", "matrix", 0.001),
    ]:
        label = f"{objective} {links} {refill_cost}"
        counts = digits(label, USERS, FILES) // 100
        if links == "matrix":
            links = np.maximum(digits("links", USERS, USERS) / 255, np.eye(USERS))
        yield Problem(
            Rules(
                cache_size=3,
                objective=objective,
                zeta=1.0,
                solver="iterative",
                rates=Utilities(4.1e5, 4.1e7, 8.2e7),
                costs=Utilities(0.4, 0.1, 0.0),
                refill_cost=refill_cost,
                seed=7,
            ),
            preferences=counts / counts.sum(axis=1, keepdims=True),
            active=np.arange(USERS) % 4 != 1,
            weights=1.0 + np.arange(USERS) % 2,
            links=links,
            previous=np.arange(3 * USERS, dtype=np.int32).reshape(USERS, 3),
        )


def fingerprints():
    digests = {}
    for solver in SOLVERS:
        digest = hashlib.sha256()
        for problem in problems():
            plan = solve(problem, solver)
            digest.update(plan.caches.astype("<i4").tobytes())
            if plan.probabilities is not None:
                digest.update(plan.probabilities.astype("<f8").tobytes())
        digests[solver] = digest.hexdigest()[:16]
    return digests


if __name__ == "__main__":
    compiler.allowance_seconds = 0.0
    print(json.dumps(fingerprints()))
