from itertools import product

import numpy as np
import pytest

from d2dcache.planner import Metrics, Settings, downloads, evaluate, utility
from d2dcache.planner.arrays import EMPTY
from d2dcache.planner.metrics import served_shares
from tests.planner import reference
from tests.planner.cases import EXAMPLE, LINK_CASES, OBJECTIVES, name, random_problem


def test_known_answer():
    problem = Settings(cache_size=1, link=0.9).problem(EXAMPLE, inactive=1)
    metrics = evaluate(problem, np.array([[0], [4], [1]]))
    assert metrics.throughput_bps == pytest.approx(78_914_664.16, abs=0.005)
    assert metrics.power_w == pytest.approx(0.1449605436, abs=5e-11)
    assert metrics.hit_rate == pytest.approx(0.715)
    assert metrics.energy_efficiency_bits_per_j == pytest.approx(544_387_198.05, abs=0.005)


@pytest.mark.parametrize("links", LINK_CASES)
@pytest.mark.parametrize("objective", OBJECTIVES, ids=name)
def test_utility_follows_the_papers_access_probabilities(objective, links):
    for seed in range(5):
        problem = random_problem(seed, objective, links, users=1 + seed, files=7, cache_size=2)
        random = np.random.default_rng(seed)
        caches = np.sort([random.permutation(8)[:2] + EMPTY for _ in range(problem.users)])
        for policy, b in [
            (caches, reference.indicator(caches, 7)),
            2 * [random.random((problem.users, 7)) / 3.5],
        ]:
            assert utility(problem, policy) == pytest.approx(reference.objective(problem, b))


@pytest.mark.parametrize("links", LINK_CASES)
def test_a_random_policy_scores_the_mean_of_its_draws(links):
    problem = random_problem(1, "throughput", links, users=3, files=4, cache_size=1)
    law = np.random.default_rng(1).dirichlet(np.ones(4), size=3)
    mean = np.zeros(3)
    for files in product(range(4), repeat=3):
        drawn = evaluate(problem, np.array(files)[:, None])
        chance = law[range(3), files].prod()
        mean += chance * np.array([drawn.throughput_bps, drawn.power_w, drawn.hit_rate])
    metrics = evaluate(problem, law)
    assert [metrics.throughput_bps, metrics.power_w, metrics.hit_rate] == pytest.approx(mean)


@pytest.mark.parametrize("links", [0.9, np.full((3, 3), 0.9)])
def test_each_users_own_and_hit_shares(links):
    problem = Settings(cache_size=1).problem(EXAMPLE, inactive=1, links=links)
    own, hits = served_shares(problem, np.array([[0], [4], [1]]))
    assert own == pytest.approx([0.5, 0.3, 0])
    assert hits == pytest.approx([0.5 + 0.9 * 0.3, 0.3 + 0.9 * 0.4, 0])


def test_a_cluster_without_active_users_carries_nothing_and_costs_nothing():
    problem = Settings(cache_size=1, link=0.9).problem(EXAMPLE, active=[0, 0])
    assert evaluate(problem, np.array([[0], [1]])) == Metrics(0, 0, 0, 0)


def test_rounding_does_not_pass_for_vast_efficiency():
    for seed in range(20):
        rows = np.random.default_rng(seed).dirichlet(np.ones(3), size=7)
        problem = Settings(cache_size=3, link=0.9).problem(np.pad(rows, [(0, 0), (0, 1)]))
        metrics = evaluate(problem, np.tile([0, 1, 2], (7, 1)))
        assert metrics.power_w == metrics.energy_efficiency_bits_per_j == 0


def test_efficiency_over_clusters_is_total_throughput_over_total_power():
    mean = Metrics.mean([Metrics.of(10, 1, 0.2), Metrics.of(10, 4, 0.4)])
    assert mean.energy_efficiency_bits_per_j == pytest.approx(4)
    assert mean.hit_rate == pytest.approx(0.3)


def test_downloads_are_the_copies_that_a_user_did_not_hold():
    caches = np.array([[0, 1], [EMPTY, 2]])
    assert downloads(None, caches) == 3
    assert downloads(np.array([[1, 2], [EMPTY, EMPTY]]), caches) == 2
