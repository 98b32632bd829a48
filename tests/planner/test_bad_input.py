import numpy as np
import pytest

from d2dcache.common.errors import InputError
from d2dcache.planner import (
    Channel,
    Settings,
    Utilities,
    WeightedSum,
    certify,
    solve,
)
from tests.planner.cases import EXAMPLE

SETTINGS = Settings(cache_size=1, link=0.9)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"cache_size": 0}, "cache_size must be"),
        ({"cache_size": 1.5}, "cache_size must be a whole number"),
        ({"objective": "hitrate"}, "did you mean 'hit-rate'"),
        ({"solver": "optimum"}, "did you mean 'optimal'"),
        ({"link": 1.1}, "link must be between 0 and 1"),
        ({"zeta": float("nan")}, "zeta must be"),
        ({"refill_cost": -1}, "refill_cost must be"),
        ({"refill_cost": float("inf")}, "refill_cost must be"),
        ({"power_dbm": "control"}, "did you mean 'controlled'"),
    ],
)
def test_bad_settings(options, cause):
    with pytest.raises(InputError, match=cause):
        Settings(**options)


@pytest.mark.parametrize(
    ("preferences", "options", "cause"),
    [
        ([[0.5, -0.1]], {}, r"preferences\[0, 1\] is -0.1"),
        ([[0.5, np.nan]], {}, r"preferences\[0, 1\] is nan"),
        ([[0.9, 0.9]], {}, "sum to at most 1"),
        ([[0.5, 0.5], [1.0]], {}, "array of numbers"),
        ([0.5, 0.5], {}, "users x files"),
        (np.zeros((0, 5)), {}, "no users"),
        ([[1.0]], {}, "must be smaller than the number of files"),
        (EXAMPLE, {"inactive": 10**15}, "past the limits"),
        (EXAMPLE, {"weights": [1, np.inf]}, r"weights\[1\] is inf"),
        (EXAMPLE, {"weights": [1, 1e308]}, "must stay below"),
        (EXAMPLE, {"weights": [1]}, "weights must have shape"),
        (EXAMPLE, {"links": np.ones((3, 3))}, "links must have shape"),
        (EXAMPLE, {"links": [[1, 2], [0, 1]]}, "at most 1"),
        (EXAMPLE, {"links": [[1, 1], [1]]}, "links must be an array of numbers"),
        (EXAMPLE, {"previous": [[0], [5]]}, "outside 0 to 4"),
        (EXAMPLE, {"previous": [[0], [1, 2]]}, "differ in length"),
        (EXAMPLE, {"previous": [[0, 0], [1, 2]]}, "twice"),
        (EXAMPLE, {"popularity": [3, 2, 1, 0, 0]}, "sum to at most 1"),
    ],
)
def test_bad_arrays(preferences, options, cause):
    with pytest.raises(InputError, match=cause):
        SETTINGS.problem(preferences, **options)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"objective": "cost", "power_dbm": 30}, "worth less than the base station"),
        ({"objective": "energy-efficiency", "power_dbm": 30}, "worth less than the base station"),
        # In the paper's order U_B <= U_D <= U_S, and harmful all the same.
        ({"objective": WeightedSum(utilities=Utilities(-3, -1, -1))}, "own cache is worth less"),
        ({"objective": "cost", "channel": Channel(own_power_w=0.09)}, "own cache is worth less"),
    ],
)
def test_proposition_1_needs_utilities_under_which_caching_helps(options, cause):
    with pytest.raises(InputError, match=cause):
        Settings(cache_size=1, link=0.9, **options).problem(EXAMPLE)


@pytest.mark.parametrize(
    ("caches", "cause"),
    [([[0]], "each of 2 users"), ([[0], [9]], "outside"), ([[0, 1], [0, 1]], "a cache has 1")],
)
def test_a_certificate_needs_caches_that_fit(caches, cause):
    with pytest.raises(InputError, match=cause):
        certify(SETTINGS.problem(EXAMPLE), caches)


def test_the_optimal_solver_refuses_too_many_slots_before_it_starts():
    preferences = np.zeros((100, 400))
    with pytest.raises(InputError, match="20,000 slots"):
        Settings(cache_size=300, link=1, solver="optimal").problem(preferences)
    with pytest.raises(InputError, match="20,000 slots"):
        solve(Settings(cache_size=300, link=1).problem(preferences), "optimal")
