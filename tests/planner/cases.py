"""Seeded random problems that cover the model's corners."""

from dataclasses import replace

import numpy as np
from msgspec.structs import replace as with_fields

from d2dcache.planner import Settings, Utilities, WeightedSum
from d2dcache.planner.arrays import EMPTY

LINEAR = (
    "throughput",
    "hit-rate",
    "cost",
    "tradeoff",
    WeightedSum(throughput=1e-8, cost=2.0, hit_rate=0.5, utilities=Utilities(-1.0, 0.0, 0.1)),
)
OBJECTIVES = (*LINEAR, "energy-efficiency")
LINK_CASES = ("perfect", "none", "one", "matrix", "on-off")

# Two active users of the worked example in docs/model.md; a third is inactive.
EXAMPLE = [[0.5, 0.3, 0.1, 0.1, 0.0], [0.4, 0.0, 0.1, 0.2, 0.3]]


def random_links(random, case, users):
    if case == "sparse":  # As in a contact trace, but some work one way only, and some always.
        return np.minimum(random.uniform(0, 1.2, (users, users)), 1) * (
            random.random((users, users)) < 0.4 * random.random(users)
        )
    return {
        "perfect": 1.0,
        "none": 0.0,
        "one": random.uniform(0.05, 0.99),
        "matrix": random.random((users, users)),
        "on-off": random.integers(2, size=(users, users)),
    }[case]


def random_problem(seed, objective, links, *, users, files, cache_size, sparse=False, refill=False):
    """With weights, inactive users and rows that sum to under 1. `sparse` adds ties and zeros."""
    random = np.random.default_rng(seed)
    shape = (users, files)
    counts = random.poisson(0.9, shape) if sparse else random.gamma(0.7, size=shape) + 1e-3
    outside = random.integers(2, size=(users, 1))
    active = random.random(users) < 0.75
    active[0] |= not sparse
    problem = Settings(objective=objective, cache_size=cache_size, link=1).problem(
        counts / np.maximum(counts.sum(axis=1, keepdims=True) + outside, 1e-9),
        active=active,
        weights=random.integers(3, size=users) if sparse else random.uniform(0.2, 3, users),
        links=random_links(random, links, users),
    )
    return with_refill(problem, random) if refill else problem


def with_refill(problem, random):
    """Adds old caches, some of newcomers, and a cost of about what one copy is worth."""
    size = problem.rules.cache_size
    previous = np.array([random.permutation(problem.files)[:size] for _ in range(problem.users)])
    previous[random.random(problem.users) < 0.2] = EMPTY
    scale = 0.3 if problem.rules.is_ratio else problem.linear_utility.sharing
    cost = float(random.uniform(0, scale) / problem.files)
    return changed(replace(problem, previous=np.sort(previous).astype(np.int32)), refill_cost=cost)


def tied_problem(seed, links, *, users, files, cache_size):
    """All its numbers are small binary fractions, so that ties are exact in any order of sums."""
    random = np.random.default_rng(seed)
    active = random.random(users) < 0.75
    objective = WeightedSum(utilities=Utilities(0.0, 1.0, float(random.integers(1, 3))))
    halves = {"one": 0.5, "matrix": random.integers(5, size=(users, users)) / 4}
    return Settings(objective=objective, cache_size=cache_size, link=1).problem(
        random.integers(4, size=(users, files)) / 256,
        active=active,
        weights=active.sum() * random.integers(1, 3, size=users),
        links=halves.get(links, random_links(random, links, users)),
    )


def changed(problem, **rules):
    return replace(problem, rules=with_fields(problem.rules, **rules))


def name(objective):
    return objective if isinstance(objective, str) else "weighted-sum"
