import math

import numpy as np
import pytest
from scipy.integrate import quad

from d2dcache.planner import Channel, Settings, channel


@pytest.mark.parametrize(("power_dbm", "expected"), [(20, 0.996259), (13, 0.984246)])
def test_case_3_known_answers(power_dbm, expected):
    assert Settings(power_dbm=power_dbm).link_probability == pytest.approx(expected, abs=5e-7)


@pytest.mark.parametrize(("side_m", "expected"), [(80, 13.803), (90, 15.686)])
def test_power_control_known_answers(side_m, expected):
    assert Channel().controlled_power_dbm(side_m) == pytest.approx(expected, abs=5e-4)


@pytest.mark.parametrize("side_m", [10, 45, 90])
def test_power_control_keeps_links_as_good_at_any_side(side_m):
    settings = Settings(side_m=side_m, power_dbm="controlled")
    assert settings.link_probability == pytest.approx(0.986538, abs=5e-7)


def test_rates_and_costs():
    rates, costs = Channel().rates(), Channel().costs(20)
    assert rates.d2d == pytest.approx(41_147_464.17, abs=0.005)
    assert (rates.base_station, rates.own) == pytest.approx((rates.d2d / 100, 2 * rates.d2d))
    assert (costs.base_station, costs.d2d, costs.own) == pytest.approx((0.398107, 0.1, 0), abs=1e-6)


def test_case_1_takes_the_given_probability():
    assert Settings(link=1, power_dbm=-50).link_probability == 1.0


def test_case_2_follows_the_link_budget_in_decibels():
    loss_db = 20 * math.log10(4 * math.pi * 10 / 0.15) + 36.8 * math.log10(50 / 10)
    snr_db = 3 - loss_db - (-174 + 10 * math.log10(20e6))
    shadowing_db = np.array([[0, -6], [0, 0]])
    links = Channel().link_matrix([[0, 0], [30, 40]], 3, shadowing_db)
    expected = np.exp(-(10 ** ((5 - snr_db - shadowing_db) / 10)))
    np.fill_diagonal(expected, 1)
    assert links == pytest.approx(expected)


def test_case_3_is_the_mean_of_case_2_over_positions_and_shadowing():
    random = np.random.default_rng(0)
    channel, pairs = Channel(), ~np.eye(40, dtype=bool)
    means = [
        channel.link_matrix(80 * random.random((40, 2)), -5, random.normal(0, 8, (40, 40)))[pairs]
        for _ in range(400)
    ]
    assert np.mean(means) == pytest.approx(channel.link_probability(80, -5), abs=0.005)


@pytest.mark.parametrize("shadowing_db", [0, 3, 8, 20])
def test_case_3_rounds_as_with_scipys_integral_which_stored_runs_used(shadowing_db, monkeypatch):
    def probabilities():
        integral = channel._mean_link_probability.__wrapped__
        places = [(20, -15), (80, 13), (80, 20), (300, 0), (2000, 30)]
        return [integral(Channel(shadowing_db=shadowing_db), *place) for place in places]

    def scipys(function, edges):
        return quad(function, edges[0], edges[2], points=edges[1:2], epsabs=1e-12, limit=200)[0]

    ours = probabilities()
    monkeypatch.setattr(channel, "integrate", scipys)
    assert ours == probabilities()
