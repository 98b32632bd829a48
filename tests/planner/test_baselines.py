from dataclasses import replace

import numpy as np
import pytest

from d2dcache.planner import Settings, evaluate, solve
from d2dcache.planner.arrays import EMPTY
from tests.planner import reference
from tests.planner.cases import EXAMPLE, LINEAR, changed, name, random_problem


def test_selfish_users_cache_their_own_favourites_active_or_not():
    rows = [[0.1, 0.3, 0.3, 0.3], [0.1, 0.2, 0.3, 0.4]]
    problem = Settings(cache_size=2, link=1).problem(rows, active=[1, 0])
    assert solve(problem, "selfish").caches.tolist() == [[1, 2], [2, 3]]


def test_selfish_users_without_favourites_have_the_clusters_taste():
    rows = [[0.0, 0.1, 0.5, 0.4], [0.0, 0.0, 0.0, 1.0]]
    problem = Settings(cache_size=2, link=1).problem(rows, inactive=1)
    assert solve(problem, "selfish").caches.tolist() == [[2, 3], [2, 3], [2, 3]]


def test_global_plans_for_users_who_all_have_the_active_users_mean_taste():
    problem = random_problem(2, "tradeoff", "one", users=8, files=30, cache_size=3)
    assert not problem.active.all()
    mean = problem.preferences[problem.active].mean(axis=0)
    alike = replace(problem, preferences=np.tile(mean, (8, 1)))
    assert (solve(problem, "global").caches == solve(alike).caches).all()


def test_global_prefers_a_given_popularity():
    problem = Settings(cache_size=1, link=1).problem(EXAMPLE, popularity=[0, 0, 1, 0, 0])
    assert solve(problem, "global").caches.tolist() == [[2], [2]]


@pytest.mark.parametrize("links", ["one", "matrix"])
@pytest.mark.parametrize("objective", LINEAR, ids=name)
def test_greedy_always_adds_the_best_copy(objective, links):
    for seed in range(4):
        size = {"users": 5, "files": 15, "cache_size": 2}
        problem = random_problem(seed, objective, links, **size, refill=seed % 2)
        caches = solve(problem, "greedy").caches
        assert (reference.indicator(caches, 15) == reference.greedy(problem)).all()


def test_greedy_for_efficiency_is_more_efficient_than_greedy_for_throughput():
    problem = random_problem(0, "energy-efficiency", "one", users=12, files=40, cache_size=3)
    for_throughput = solve(changed(problem, objective="throughput"), "greedy").caches
    for_efficiency = solve(problem, "greedy").caches
    assert reference.value(problem, for_efficiency) > reference.value(problem, for_throughput)


def law_of(plan):
    return 1 - (1 - plan.probabilities) ** (1 / plan.caches.shape[1])


def test_guo_alone_fills_water():
    # For two draws, the best law has the same a (1 - law) on every file that it uses.
    plan = solve(Settings(cache_size=2, link=1).problem([[0.6, 0.3, 0.1]]), "guo")
    assert law_of(plan)[0] == pytest.approx([2 / 3, 1 / 3, 0], abs=1 / 80)


@pytest.mark.parametrize("links", ["perfect", "one", "matrix"])
def test_guo_leaves_no_user_a_better_law(links):
    problem = random_problem(3, "throughput", links, users=4, files=9, cache_size=3)
    plan = solve(problem, "guo")
    law, reached = law_of(plan), evaluate(problem, plan.probabilities).hit_rate
    assert law.sum(axis=1) == pytest.approx(1)
    for user, source in np.argwhere(law > 0):
        for target in range(9):
            other = law.copy()
            other[user, source] -= 1 / 60
            other[user, target] += 1 / 60
            assert evaluate(problem, 1 - (1 - other) ** 3).hit_rate <= reached + 1e-12


def test_guo_draws_follow_its_probabilities_and_repeats_leave_slots_empty():
    problem = random_problem(0, "hit-rate", "one", users=3, files=8, cache_size=3)
    plans = [solve(changed(problem, seed=seed), "guo") for seed in range(1000)]
    frequencies = np.mean([reference.indicator(plan.caches, 8) for plan in plans], axis=0)
    assert frequencies == pytest.approx(plans[0].probabilities, abs=0.06)
    assert any(EMPTY in plan.caches for plan in plans)
