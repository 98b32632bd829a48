import numpy as np
import pytest

from d2dcache.demand.activity import expected_requests, newcomers_requests


def test_steady_users_are_expected_to_keep_their_rates():
    random, rates = np.random.default_rng(0), np.array([5, 20, 80, 80])
    rows = np.arange(4).repeat(rates * 12)
    found = expected_requests(rows, random.uniform(0, 12, len(rows)), 12, np.arange(4) < 3)
    assert found == pytest.approx([5, 20, 80, 0], rel=0.2)


def test_where_nobody_returns_only_those_who_have_just_asked_are_expected():
    """Visits begin evenly in time, and each has ten requests within a tenth of a horizon."""
    rows = np.arange(2000).repeat(10)
    ages = (rows + 0.5) / 100 - np.tile(np.arange(10), 2000) / 100
    rows, ages = rows[ages > 0], ages[ages > 0]
    found = expected_requests(rows, ages, 20, np.ones(2000, bool))
    assert found.sum() == pytest.approx(45, rel=0.35)  # So many requests are yet to come.
    assert found[:16].sum() > 0.75 * found.sum()
    assert newcomers_requests(rows, ages, 20) == pytest.approx(1000 / 2000, rel=0.1)
