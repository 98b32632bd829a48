from dataclasses import replace

import numpy as np
import pytest
from msgspec.structs import astuple

from d2dcache.planner import Settings, evaluate, solve
from d2dcache.planner.scoring import score


def test_scores_equal_the_formulas_whatever_was_scored_before():
    random = np.random.default_rng(0)
    rows = random.dirichlet(np.ones(12), 6)
    first = Settings(cache_size=2, link=0.8, refill_cost=1e6).problem(rows[:4], popularity=rows[4])
    for change in [
        {},
        {"preferences": rows[2:]},
        {"popularity": rows[5]},
        {"popularity": None},
        {"links": 0.1},
        {"links": np.maximum(random.random((4, 4)), np.eye(4))},
        {"active": np.arange(4) < 1},
        {"weights": np.array([0.01, 0.01, 1, 9])},
        {"previous": np.arange(8, dtype=np.int32).reshape(4, 2)},
        {"rules": Settings(cache_size=2, objective="hit-rate").rules},
    ]:
        problem = replace(first, **change)
        metrics, baselines = score(problem, solve(problem).caches)
        assert list(baselines) == ["global", "selfish"]
        for solver, found in {"iterative": metrics, **baselines}.items():
            expected = evaluate(problem, solve(problem, solver).caches)
            assert astuple(found) == pytest.approx(astuple(expected), rel=1e-12)
