from dataclasses import replace

import numpy as np
import pytest

from d2dcache.planner import Settings, certify, evaluate, solve, utility
from d2dcache.planner.algorithms import relax
from d2dcache.planner.net_objective import NetObjective
from d2dcache.planner.solvers import SOLVERS
from tests.planner import reference
from tests.planner.cases import (
    EXAMPLE,
    LINEAR,
    LINK_CASES,
    OBJECTIVES,
    changed,
    name,
    random_problem,
)
from tests.planner.highs import FlowProgram

SMALL_SIZES = [(1, 5, 2), (2, 7, 3), (3, 5, 2), (4, 6, 1), (4, 4, 2), (5, 4, 1)]


def small_problems(objective, links, count):
    for seed in range(count):
        users, files, cache_size = SMALL_SIZES[seed % 6]
        size = {"users": users, "files": files, "cache_size": cache_size}
        sparse, refill = seed // 6 % 2, seed // 12 % 2
        yield random_problem(seed, objective, links, **size, sparse=sparse, refill=refill)


@pytest.mark.parametrize(
    ("objective", "optimum"),
    [("throughput", 79_791_105.15), ("hit-rate", 0.715), ("energy-efficiency", 544_387_198.05)],
)
def test_known_optima(objective, optimum):
    problem = Settings(cache_size=1, link=0.9, objective=objective).problem(EXAMPLE, inactive=1)
    assert utility(problem, solve(problem, "optimal").caches) == pytest.approx(optimum, rel=1e-10)


@pytest.mark.parametrize("links", LINK_CASES)
@pytest.mark.parametrize("objective", OBJECTIVES, ids=name)
def test_bound_then_optimum_then_plan_then_algorithm_1(objective, links):
    for problem in small_problems(objective, links, 48):
        caches = solve(problem, "optimal").caches
        certificate = certify(problem, caches)
        optimum = reference.objective(problem, reference.every_plan(problem)).max()
        plan = reference.value(problem, caches)
        local = reference.value(problem, solve(problem).caches)
        rounding = 1e-11 * abs(local) + 1e-15 if local < np.inf else 0
        assert certificate.upper_bound >= optimum - 1e-15
        assert optimum + rounding >= plan >= local - rounding
        if links in ("perfect", "none"):
            assert plan == pytest.approx(optimum, rel=1e-9)
            assert certificate.gap <= 1e-9


@pytest.mark.parametrize("links", ["perfect", "none", "on-off"])
def test_among_equal_hit_rates_more_throughput_wins(links):
    mattered = 0
    for problem in small_problems("hit-rate", links, 12):
        for_throughput = changed(problem, objective="throughput")
        caches, plans = solve(problem, "optimal").caches, reference.every_plan(problem)
        is_equal = (
            abs(reference.objective(problem, plans) - reference.value(problem, caches)) < 1e-12
        )
        throughputs = reference.objective(for_throughput, plans[is_equal])
        assert utility(for_throughput, caches) == pytest.approx(throughputs.max())
        mattered += throughputs.min() < 0.99 * throughputs.max()
    assert mattered or links == "none"


def test_a_chain_of_three_users_gets_past_every_single_and_pair_move():
    # Users 0 to 2 each hear two of the inactive holders 3 to 5, one well and one less so.
    links = np.eye(6)
    links[[0, 1, 2], [3, 4, 5]] = 0.6
    links[[0, 1, 2], [4, 5, 3]] = 0.9
    rows = np.hstack([0.3 * np.eye(3), 0.7 * np.eye(3)])
    previous = [[3], [4], [5], [0], [1], [2]]
    settings = Settings(cache_size=1, objective="hit-rate", refill_cost=0.027)
    problem = settings.problem(rows, inactive=3, links=links, previous=previous)
    assert solve(problem).caches.tolist() == previous
    assert solve(problem, "optimal").caches.ravel().tolist() == [3, 4, 5, 2, 0, 1]
    stuck = changed(problem, refill_cost=0.031)
    assert solve(stuck, "optimal").caches.tolist() == previous


@pytest.mark.parametrize("link", [1.0, 0.98, 0.6])
@pytest.mark.parametrize("objective", LINEAR, ids=name)
def test_flow_bound_and_plan_against_highs(objective, link):
    for seed in range(2):
        size = {"users": 14, "files": 90, "cache_size": 5}
        problem = random_problem(seed, objective, "one", **size, sparse=seed)
        problem = replace(problem, links=link)
        net, program = NetObjective(problem), FlowProgram(problem)
        flowed, _ = relax(net.cluster, net.rewards(), 5, link)
        relaxed = program.optimum()
        assert program.value(reference.indicator(flowed, 90)) == pytest.approx(relaxed, rel=1e-8)
        caches = solve(problem, "optimal").caches
        bound = certify(problem, caches).upper_bound
        assert utility(problem, caches) <= bound <= relaxed + 1e-8 * abs(relaxed)
        if link == 1:
            assert utility(problem, caches) == pytest.approx(relaxed, rel=1e-8)


@pytest.mark.parametrize("objective", OBJECTIVES, ids=name)
def test_the_gap_is_within_the_promised_limits_at_the_papers_link_probability(objective):
    problem = random_problem(0, objective, "one", users=20, files=300, cache_size=5)
    problem = replace(problem, links=0.984)
    assert certify(problem, solve(problem, "optimal").caches).gap <= 1e-3


@pytest.mark.parametrize("objective", ["throughput", "cost", "energy-efficiency"])
def test_any_plan_gets_the_same_bound_and_its_own_gap(objective):
    problem = random_problem(4, objective, "one", users=8, files=30, cache_size=3)
    plans = [solve(problem, solver).caches for solver in SOLVERS]
    bound = certify(problem, plans[0]).upper_bound
    for caches in plans:
        value, certificate = utility(problem, caches), certify(problem, caches)
        assert certificate.upper_bound == bound
        gap = (bound - value) / (-value if objective == "cost" else bound)
        assert certificate.gap == pytest.approx(gap, abs=1e-9)


def test_efficiency_has_no_bound_when_a_plan_needs_no_power():
    problem = Settings(cache_size=1, link=1, objective="energy-efficiency").problem(np.eye(2))
    caches = solve(problem, "optimal").caches
    assert evaluate(problem, caches).power_w == 0
    assert (certify(problem, caches).upper_bound, certify(problem, caches).gap) == (np.inf, 0)
    assert certify(problem, caches[::-1]).gap == 1
