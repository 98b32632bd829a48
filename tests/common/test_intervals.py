import math

import numpy as np
import pytest

from d2dcache.common.intervals import clustered_ratio_interval, mean_interval, ratio_interval


def test_three_samples_use_the_student_quantile():
    assert mean_interval([1, 2, 3]) == pytest.approx((2, 4.302653 / math.sqrt(3)))


def test_too_few_samples_give_no_interval():
    assert mean_interval([5]).value == 5
    assert math.isnan(mean_interval([5]).half_width)
    assert math.isnan(ratio_interval([1, 2], [0, 0]).value)


def test_a_ratio_is_of_totals_and_its_interval_covers_the_truth_95_times_in_100():
    assert ratio_interval([1, 9], [1, 3]).value == 2.5
    random = np.random.default_rng(0)
    below = random.gamma(9, 1, (2000, 30))
    above = below + random.normal(9, 2, below.shape)
    intervals = map(ratio_interval, above, below)
    assert 0.93 < np.mean([each.low < 2 < each.high for each in intervals]) < 0.97


def test_clusters_of_very_unequal_size_still_cover_the_truth_or_give_no_interval():
    random = np.random.default_rng(0)
    below = random.lognormal(0, 1.2, (2000, 20))
    above = below * random.normal(0.8, 0.1, below.shape)
    intervals = [
        each for each in map(clustered_ratio_interval, above, below) if each.half_width > 0
    ]
    assert 0.93 < np.mean([each.low < 0.8 < each.high for each in intervals]) < 0.98
    assert clustered_ratio_interval([1, 2, 3, 4, 5], [4] * 5).half_width > 0
    assert math.isnan(clustered_ratio_interval([1, 2, 3, 4], [4] * 4).half_width)
    assert math.isnan(clustered_ratio_interval([1] * 20, [1] * 19 + [30]).half_width)
