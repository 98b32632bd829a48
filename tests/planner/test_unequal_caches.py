"""Users whose caches differ in size, against brute force."""

from dataclasses import replace
from itertools import combinations, product

import numpy as np
import pytest
from msgspec import structs

from d2dcache import InputError
from d2dcache.inputs.own_code import OwnSolver
from d2dcache.planner import Settings, certify, solve
from d2dcache.planner.arrays import EMPTY
from d2dcache.planner.scoring import score
from d2dcache.planner.solvers import SOLVERS
from tests.planner import reference
from tests.planner.cases import EXAMPLE, LINK_CASES, OBJECTIVES, name, random_problem

SIZES = [(0, 2, 1), (3, 1), (1, 0, 0, 2), (5, 1, 2), (0, 0), (2, 1, 1, 1)]
FILES = 5


def unequal_problems(objective, links, count):
    for seed in range(count):
        sizes = SIZES[seed % len(SIZES)]
        shape = {"users": len(sizes), "files": FILES, "cache_size": 2}
        kind = {"sparse": seed // 6 % 2, "refill": seed // 12 % 2}
        problem = random_problem(seed, objective, links, **shape, **kind)
        rules = structs.replace(problem.rules, cache_size=max(1, *sizes))
        yield replace(problem, rules=rules, cache_sizes=np.array(sizes))


def every_plan(problem):
    own = [
        [np.isin(range(FILES), files) for files in combinations(range(FILES), slots)]
        for slots in problem.slots
    ]
    return np.array(list(product(*own)), dtype=float)


def counts(caches):
    return (caches != EMPTY).sum(axis=1)


@pytest.mark.parametrize("links", LINK_CASES)
@pytest.mark.parametrize("objective", OBJECTIVES, ids=name)
def test_optimal_and_its_bound_against_brute_force(objective, links):
    for problem in unequal_problems(objective, links, 24):
        caches = solve(problem, "optimal").caches
        certificate, plan = certify(problem, caches), reference.value(problem, caches)
        optimum = reference.objective(problem, every_plan(problem)).max()
        local = reference.value(problem, solve(problem).caches)
        rounding = 1e-11 * abs(local) + 1e-15 if local < np.inf else 0
        assert (counts(caches) == problem.slots).all()
        assert certificate.upper_bound >= optimum - 1e-15
        assert optimum + rounding >= plan >= local - rounding
        if links in ("perfect", "none"):
            assert plan == pytest.approx(optimum, rel=1e-9)
            assert certificate.gap <= 1e-9


@pytest.mark.parametrize("links", ["one", "matrix"])
def test_no_single_user_can_improve_on_algorithm_1(links):
    for problem in unequal_problems("throughput", links, 24):
        held, plans = reference.indicator(solve(problem).caches, FILES), every_plan(problem)
        near = plans[(plans != held).any(axis=2).sum(axis=1) <= 1]
        best = reference.objective(problem, near).max()
        assert reference.objective(problem, held) == pytest.approx(best, rel=1e-10)


@pytest.mark.parametrize("solver", SOLVERS)
def test_every_solver_fills_each_cache_to_its_own_size(solver):
    for objective, links in product(["throughput", "energy-efficiency"], ["one", "matrix"]):
        for problem in unequal_problems(objective, links, 24):
            plan = solve(problem, solver)
            assert all(
                [*row] == sorted([EMPTY] * (len(row) - count) + [*{*row} - {EMPTY}])
                for row, count in zip(plan.caches.tolist(), counts(plan.caches), strict=True)
            )
            if solver == "guo":
                assert (counts(plan.caches) <= problem.slots).all()
                assert (counts(plan.caches) > 0).tolist() == (problem.slots > 0).tolist()
                assert (plan.probabilities.sum(axis=1) <= problem.slots + 1e-9).all()
            else:
                assert (counts(plan.caches) == problem.slots).all()


@pytest.mark.parametrize("solver", SOLVERS)
def test_own_sizes_that_are_all_alike_give_the_usual_plan(solver):
    problem = random_problem(1, "throughput", "one", users=6, files=30, cache_size=3, refill=True)
    alike = replace(problem, cache_sizes=np.full(6, 3))
    assert (solve(alike, solver).caches == solve(problem, solver).caches).all()


def test_baselines_are_not_shared_between_clusters_of_other_sizes():
    settings, hit_rates = Settings(cache_size=1, link=1), []
    for sizes in ([2, 0], [2, 2]):
        problem = settings.problem(EXAMPLE, popularity=np.full(5, 0.2), cache_sizes=sizes)
        hit_rates.append(score(problem, solve(problem).caches).baselines["global"].hit_rate)
    assert hit_rates == pytest.approx([0.6, 0.85])


def test_a_plan_that_overfills_a_small_cache_is_refused():
    problem = Settings(cache_size=2, link=1).problem(EXAMPLE, cache_sizes=[None, 1])
    with pytest.raises(InputError, match="2 files in a cache of 1"):
        certify(problem, [[0, 1], [2, 3]])
    for result in (np.array([[0, 1], [2, 3]]), np.full((2, 5), 0.4)):
        with pytest.raises(InputError, match=r"2 files in a cache of 1, as problem.slots\[1\]"):
            OwnSolver.load(lambda _, result=result: result)(problem)
    drawn = OwnSolver.load(lambda each: np.outer(each.slots, np.full(5, 0.2)))(problem)
    assert counts(drawn.caches).tolist() == [2, 1]


@pytest.mark.parametrize("sizes", [[1], [1, -1], [1, 1.5], [1, "2"], [1, True], 3, [1, np.inf]])
def test_sizes_that_are_no_numbers_of_files_are_refused(sizes):
    with pytest.raises(InputError, match=r"cache.size"):
        Settings(cache_size=1, link=1).problem(EXAMPLE, cache_sizes=sizes)
