"""Fitting a log again as it grows, as the re-plans of a backtest do."""

from copy import copy
from dataclasses import replace

import numpy as np
import pytest

from d2dcache.demand import read_log
from d2dcache.demand.learning import estimators
from d2dcache.demand.learning.estimators import Estimator
from d2dcache.demand.learning.views import views_of
from tests.layout import ROOT

VIEWS = views_of(read_log(ROOT / "tests/released/golden/views.csv"), seed=0)


def first(events):
    return VIEWS.where(slice(events))


def tuned_on(views):
    estimator = Estimator("learned", files=20, split="time", seed=0)
    estimator.fit(views)
    return estimator


def rows(estimate):
    return estimate.preferences(np.arange(VIEWS.users)).tolist()


@pytest.fixture
def tunings(monkeypatch):
    calls, fit_choice = [], estimators.fit_choice
    monkeypatch.setattr(estimators, "fit_choice", lambda *a: calls.append(a) or fit_choice(*a))
    return calls


def test_a_refit_keeps_the_weights_until_the_past_has_grown_by_60_percent(tunings):
    estimator = tuned_on(first(200))
    for events in 150, 319:
        assert rows(estimator.refit(first(events))) == rows(copy(estimator).fit(first(events)))
    assert len(tunings) == 1


def test_refits_share_one_tuning_for_each_growth_by_60_percent_in_any_order(tunings):
    estimator = tuned_on(first(200))
    found = {n: rows(estimator.refit(first(n))) for n in (700, 320, 512, 511, 400)}
    assert len(tunings) == 3
    assert found[511] == rows(tuned_on(first(320)).fit(first(511)))
    assert found[700] == rows(tuned_on(first(512)).fit(first(700)))


def test_a_past_that_starts_differently_is_tuned_for_itself():
    estimator, other = tuned_on(first(200)), replace(VIEWS, file=VIEWS.file[::-1])
    estimator.refit(first(400))
    expected = tuned_on(other.where(slice(320))).fit(other.where(slice(400)))
    assert rows(estimator.refit(other.where(slice(400)))) == rows(expected)
