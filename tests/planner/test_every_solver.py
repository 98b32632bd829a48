import math
from dataclasses import replace

import numpy as np
import pytest

from d2dcache.common import compiler
from d2dcache.planner import Settings, certify, solve
from d2dcache.planner.arrays import EMPTY
from d2dcache.planner.kernels.turns import take_turns
from d2dcache.planner.scoring import score
from d2dcache.planner.solvers import SOLVERS
from tests.planner.cases import EXAMPLE, random_problem

pytestmark = pytest.mark.parametrize("solver", SOLVERS)

CORNERS = {
    "one user": ([[0.1, 0.2, 0.3, 0.4]], {}),
    "one user and a matrix": ([[0.1, 0.2, 0.3, 0.4]], {"links": [[1]]}),
    "no active user": (EXAMPLE, {"active": [0, 0]}),
    "no preferences": (np.zeros((3, 4)), {}),
    "no weight": (EXAMPLE, {"weights": [0, 0]}),
    "one wanted file": ([[0, 0, 1, 0]] * 3, {"inactive": 2}),
    "demand outside the library": (np.array(EXAMPLE) / 3, {"inactive": 1}),
    "all alike": (np.full((90, 3), 1 / 3), {"links": 0.99999}),
}


@pytest.mark.parametrize("corner", CORNERS)
def test_corners_give_well_formed_caches_and_certificates(solver, corner):
    rows, options = CORNERS[corner]
    for objective in ["throughput", "cost", "hit-rate", "energy-efficiency"]:
        for link in [0, 0.5, 1]:
            settings = Settings(cache_size=2, objective=objective, link=link)
            problem = settings.problem(rows, **options)
            caches = solve(problem, solver).caches
            assert (caches.shape, caches.dtype) == ((problem.users, 2), np.int32)
            assert (caches[:, 0] < caches[:, 1]).all()
            assert caches.max() < problem.files
            assert caches.min() > EMPTY or solver == "guo"
            assert 0 <= certify(problem, caches).gap <= 1


def test_read_only_or_transposed_arrays_give_the_same_plan_from_the_same_code(solver):
    problem = random_problem(0, "cost", "matrix", users=5, files=20, cache_size=3, refill=True)
    expected = solve(problem, solver).caches
    for order in "CF":
        arrays = {}
        for field in ["preferences", "active", "weights", "links", "previous"]:
            arrays[field] = np.array(getattr(problem, field), order=order)
            arrays[field].flags.writeable = False
        assert (solve(replace(problem, **arrays), solver).caches == expected).all()
    assert len(getattr(take_turns._compiled, "signatures", [])) <= 1


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("links", ["perfect", "one", "matrix", "on-off", "sparse"])
def test_plain_and_compiled_kernels_give_the_same_bits(solver, links, monkeypatch):
    def outcome(problem, allowance_seconds):
        monkeypatch.setattr(compiler, "allowance_seconds", allowance_seconds)
        caches = solve(problem, solver).caches
        return repr((caches.tolist(), certify(problem, caches), score(problem, caches)))

    for seed, objective in enumerate(["throughput", "hit-rate", "energy-efficiency"]):
        problem = random_problem(
            seed, objective, links, users=4, files=12, cache_size=2, refill=seed > 0
        )
        assert outcome(problem, math.inf) == outcome(problem, 0.0)
