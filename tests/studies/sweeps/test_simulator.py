"""The simulator against the formulas, which it does not share, and against enumeration."""

import itertools

import numpy as np
import pytest

from d2dcache.common.intervals import mean_interval
from d2dcache.planner import Channel, Settings
from d2dcache.studies.sweeps.simulator import draw_rounds, simulate
from tests.studies.sweeps.small import run_small

MEASURES = ["throughput_bps", "power_w", "energy_efficiency_bits_per_j", "hit_rate"]
# Two half-widths, since each test makes a dozen comparisons.
WIDE = 2
CASE_3_ERROR = 0.0001


def simulated_over_analysed(policies=None, designs=("hit-rate", "guo"), **keys):
    evaluations = ["analysis", "random-push"]
    results = run_small(
        policies, designs=designs, evaluations=evaluations, realisations=60, rounds=1500, **keys
    )
    assert not results.failures
    return [
        results.estimate(measure, design, "random-push").over(results.estimate(measure, design))
        for design in results.designs
        for measure in MEASURES
    ]


@pytest.mark.parametrize(
    "keys",
    [
        {"link": 1.0},
        {"link": 0.6, "inactive": 2, "channel": {"own_power_w": 0.001, "own_rate_factor": 3}},
        {"stationary": True, "power_dbm": -10, "inactive": 2},
        {"users": 1, "inactive": 1, "power_dbm": -10},
    ],
    ids=["case 1", "one probability", "case 2", "case 3 with one link"],
)
def test_simulation_matches_analysis_where_the_model_is_exact(keys):
    for ratio in simulated_over_analysed(**keys):
        assert abs(ratio.value - 1) < WIDE * ratio.half_width < 0.2


def extra_misses(power_dbm):
    """For 2 to 4 holders: how much more often all their links fail than independent ones would."""
    settings = Settings(power_dbm=power_dbm)
    rounds = draw_rounds(settings, (1_000_000, 1, 5), np.random.default_rng(0))
    all_fail = np.logical_and.accumulate(~rounds.links[:, 0, 1:], axis=1).mean(axis=0)
    return all_fail[1:] - (1 - settings.link_probability) ** np.arange(2, 5)


def test_links_that_share_a_position_fail_together_by_no_more_than_stated():
    assert 0 < extra_misses(13).max() < CASE_3_ERROR < extra_misses(0).max()


def test_case_3_matches_within_its_interval_and_the_stated_model_error():
    keys = {"users": 10, "inactive": 5, "files": 200, "power_dbm": 13}
    for ratio in simulated_over_analysed(designs=["throughput"], **keys):
        assert abs(ratio.value - 1) < WIDE * ratio.half_width + CASE_3_ERROR < 0.03


def test_a_random_policy_is_drawn_with_its_probabilities():
    def in_proportion(problem):
        return np.minimum(1, 3 * problem.preferences)

    for ratio in simulated_over_analysed({"random": in_proportion}, [], link=0.8):
        assert abs(ratio.value - 1) < WIDE * ratio.half_width < 0.2


@pytest.mark.parametrize(("power_dbm", "known"), [(20, 0.996259), (13, 0.984246)])
def test_drawn_links_work_as_often_as_the_integral_says(power_dbm, known):
    rounds = draw_rounds(Settings(power_dbm=power_dbm), (400_000, 1, 2), np.random.default_rng(0))
    works = mean_interval(rounds.links[:, 0, 1])
    assert abs(works.value - known) < WIDE * works.half_width


def enumerate_priority_push(preferences, caches, link):
    """Expected throughput and power over every request and every state of every link."""
    rates, costs = Channel().rates(), Channel().costs(20)
    pairs = [(k, other) for k in range(2) for other in range(3) if other != k]
    expected = np.zeros(2)
    for wanted in itertools.product(range(4), repeat=2):
        for states in itertools.product([True, False], repeat=len(pairs)):
            chance = preferences[0][wanted[0]] * preferences[1][wanted[1]]
            chance *= np.prod([link if works else 1 - link for works in states])
            asking = [k for k in range(2) if wanted[k] not in caches[k]]
            outcome = (2 - len(asking)) * np.array([rates.own, costs.own])
            working = itertools.compress(pairs, states)
            if any(k in asking and wanted[k] in caches[other] for k, other in working):
                outcome += rates.d2d, costs.d2d
            elif asking:
                outcome += rates.base_station, costs.base_station
            expected += chance * outcome
    return expected


def test_priority_push_matches_enumeration():
    # The fourth file lies outside the library that the simulator is given.
    preferences = np.array([[0.5, 0.2, 0.2, 0.1], [0.3, 0.4, 0.1, 0.2], [1, 0, 0, 0]])
    caches = np.array([[0], [1], [0]], dtype=np.int32)
    settings, random = Settings(link=0.7, cache_size=1), np.random.default_rng(1)
    batches = [
        simulate(settings, rounds, preferences[:, :3], caches, "priority-push")
        for rounds in (draw_rounds(settings, (10_000, 2, 3), random) for _ in range(30))
    ]
    expected = enumerate_priority_push(preferences, caches, 0.7)
    for measure, exact in zip(MEASURES, expected, strict=False):
        found = mean_interval([getattr(batch, measure) for batch in batches])
        assert abs(found.value - exact) < WIDE * found.half_width < 0.01 * exact
