from dataclasses import replace

import numpy as np
import pytest

from d2dcache.planner import Settings, solve
from tests.planner import reference
from tests.planner.cases import LINK_CASES, OBJECTIVES, name, random_problem, tied_problem


def follows_the_paper(problem):
    """Checks the plan, and says whether it could: filling useless slots is our own addition."""
    steps = [b.copy() for b in reference.algorithm_1(problem)]
    if steps[-1].sum() < problem.users * problem.rules.cache_size:
        return False
    plan = solve(problem)
    assert (reference.indicator(plan.caches, problem.files) == steps[-1]).all()
    assert plan.turns == len(steps)
    return True


@pytest.mark.parametrize("links", LINK_CASES)
@pytest.mark.parametrize("objective", OBJECTIVES, ids=name)
def test_same_plan_and_turns_as_the_papers_formulas(objective, links):
    problems = [
        random_problem(
            seed, objective, links, users=1 + seed % 7, files=30, cache_size=1 + seed % 4
        )
        for seed in range(14)
    ]
    assert sum(map(follows_the_paper, problems)) >= 4


@pytest.mark.parametrize("refill", [False, True])
@pytest.mark.parametrize("objective", ["hit-rate", "energy-efficiency"])
def test_same_plan_and_turns_when_most_links_are_zero(objective, refill):
    size = {"users": 16, "files": 12, "cache_size": 3}
    for seed in range(3):
        problem = random_problem(seed, objective, "sparse", **size, refill=refill)
        # Everyone asks, so that no slot is useless.
        assert follows_the_paper(replace(problem, active=np.ones(problem.users, dtype=bool)))


@pytest.mark.parametrize("links", LINK_CASES)
def test_same_plan_and_turns_with_ties(links):
    problems = [
        tied_problem(seed, links, users=1 + seed % 6, files=24, cache_size=3) for seed in range(36)
    ]
    assert sum(map(follows_the_paper, problems)) >= 10


@pytest.mark.parametrize("links", LINK_CASES)
@pytest.mark.parametrize("objective", ["hit-rate", "tradeoff"])
def test_same_plan_and_turns_with_a_refill_cost(objective, links):
    problems = [
        random_problem(seed, objective, links, users=5, files=20, cache_size=3, refill=True)
        for seed in range(10)
    ]
    assert sum(map(follows_the_paper, problems)) >= 4


@pytest.mark.parametrize("links", LINK_CASES)
@pytest.mark.parametrize("objective", OBJECTIVES, ids=name)
def test_theorem_1_utility_never_falls(objective, links):
    for seed in range(3):
        problem = random_problem(seed, objective, links, users=6, files=12, cache_size=2)
        values = [float(reference.objective(problem, b)) for b in reference.algorithm_1(problem)]
        if problem.rules.is_ratio:  # Each linear problem raises the ratio, but not at every turn.
            values = values[:1] + values[-1:]
        # The compiled solver shows only its end. The tests above tie its turns to these.
        values.append(reference.value(problem, solve(problem).caches))
        assert (np.diff(values) >= -1e-10 * abs(values[0])).all()


@pytest.mark.parametrize("links", LINK_CASES)
@pytest.mark.parametrize("objective", OBJECTIVES, ids=name)
@pytest.mark.parametrize("solver", ["iterative", "optimal"])
def test_theorem_1_no_user_alone_can_do_better(solver, objective, links):
    for seed in range(8):
        size = {"users": 1 + seed, "files": 7, "cache_size": 2}
        problem = random_problem(seed, objective, links, **size, sparse=seed % 2, refill=seed > 4)
        b = reference.indicator(solve(problem, solver).caches, problem.files)
        reached, options = reference.objective(problem, b), reference.every_cache(problem)
        for user in range(problem.users):
            others = np.repeat(b[None], len(options), axis=0)
            others[:, user] = options
            assert reference.objective(problem, others).max() <= reached + 1e-9 * abs(reached)


def test_a_user_keeps_its_cache_when_another_is_only_as_good():
    # File 1 gains user 0 exactly as much as file 0, which would win the tie by its index.
    rows = [[0.25, 0.5, 0.0], [0.25, 0.0, 0.75]]
    plan = solve(Settings(cache_size=1, link=1, objective="hit-rate").problem(rows))
    assert (plan.caches.tolist(), plan.turns) == ([[1], [2]], 2)


@pytest.mark.parametrize("objective", OBJECTIVES, ids=name)
def test_a_matrix_of_one_probability_gives_that_probabilitys_plan(objective):
    for seed in range(5):
        problem = random_problem(seed, objective, "one", users=9, files=60, cache_size=4)
        as_matrix = replace(problem, links=reference.link_matrix(problem))
        assert (solve(problem).caches == solve(as_matrix).caches).all()


@pytest.mark.parametrize("links", ["perfect", "one", "matrix"])
@pytest.mark.parametrize("objective", OBJECTIVES, ids=name)
@pytest.mark.parametrize("solver", ["iterative", "greedy", "selfish", "global", "optimal"])
def test_files_that_nobody_wants_change_no_plan(solver, objective, links):
    for seed in range(4):
        problem = random_problem(seed, objective, links, users=6, files=40, cache_size=3)
        places = np.sort(np.random.default_rng(seed).choice(range(5, 100), 40, replace=False))
        padded = np.zeros((6, 100))
        padded[:, places] = problem.preferences
        caches = solve(replace(problem, preferences=padded), solver).caches
        assert (caches == places[solve(problem, solver).caches]).all()
