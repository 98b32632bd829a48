from dataclasses import replace

import numpy as np
import pytest

from d2dcache.planner import Settings, downloads, solve
from d2dcache.planner.arrays import EMPTY
from d2dcache.planner.solvers import SOLVERS
from tests.planner.cases import OBJECTIVES, changed, name, random_problem

SIZE = {"users": 7, "files": 40, "cache_size": 3}
both_solvers = pytest.mark.parametrize("solver", ["iterative", "optimal"])


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("objective", OBJECTIVES, ids=name)
def test_without_a_cost_old_caches_change_nothing(objective, solver):
    problem = random_problem(0, objective, "one", **SIZE, sparse=True, refill=True)
    problem = changed(problem, refill_cost=0.0)
    afresh = solve(replace(problem, previous=None), solver).caches
    assert (solve(problem, solver).caches == afresh).all()


@both_solvers
@pytest.mark.parametrize("objective", OBJECTIVES, ids=name)
def test_newcomers_fill_their_caches_as_if_there_were_no_cost(objective, solver):
    problem = random_problem(1, objective, "matrix", **SIZE)
    newcomers = replace(changed(problem, refill_cost=1e12), previous=np.full((7, 3), EMPTY))
    assert (solve(newcomers, solver).caches == solve(problem, solver).caches).all()


@both_solvers
@pytest.mark.parametrize("objective", OBJECTIVES, ids=name)
def test_a_high_cost_keeps_every_old_copy(objective, solver):
    problem = changed(random_problem(2, objective, "one", **SIZE, refill=True), refill_cost=1e12)
    caches = solve(problem, solver).caches
    assert downloads(problem.previous, caches) == np.count_nonzero(problem.previous == EMPTY)


@both_solvers
@pytest.mark.parametrize(("factor", "file"), [(0.99, 0), (1.01, 1)])
@pytest.mark.parametrize("objective", ["hit-rate", "energy-efficiency"])
def test_a_file_is_replaced_just_when_that_is_worth_the_cost(objective, factor, file, solver):
    rates, costs = Settings().rules.rates, Settings().rules.costs
    old_bps, new_bps = (hits * rates.own + (1 - hits) * rates.base_station for hits in (0.4, 0.6))
    old_w, new_w = 0.6 * costs.base_station, 0.4 * costs.base_station
    break_even = 0.2 if objective == "hit-rate" else new_bps / (old_bps / old_w) - new_w
    settings = Settings(cache_size=1, link=1, objective=objective, refill_cost=factor * break_even)
    problem = settings.problem([[0.6, 0.4]], previous=[[1]])
    assert solve(problem, solver).caches.tolist() == [[file]]


@both_solvers
def test_a_cache_that_shrank_keeps_its_best_old_files(solver):
    settings = Settings(cache_size=2, link=1, objective="hit-rate", refill_cost=0.5)
    problem = settings.problem([[0.4, 0.1, 0.2, 0.3]], previous=[[1, 2, 3]])
    assert solve(problem, solver).caches.tolist() == [[2, 3]]


@both_solvers
def test_a_small_change_of_taste_does_not_reshuffle_the_cluster(solver):
    before = random_problem(5, "hit-rate", "one", users=20, files=200, cache_size=5)
    previous = solve(before, solver).caches
    preferences = before.preferences.copy()
    preferences[0] = 0.7 * preferences[0] + 0.3 * preferences[0, ::-1]
    after = replace(before, preferences=preferences, previous=previous)
    free = downloads(previous, solve(after, solver).caches)
    charged = downloads(previous, solve(changed(after, refill_cost=3e-4), solver).caches)
    assert charged < free / 2
