from dataclasses import replace

import numpy as np
import pytest

from d2dcache.demand.learning import portable
from d2dcache.demand.learning.views import views_of
from tests.demand.viewing import log_of, play_counts, shuffled, viewing_log

LOG = viewing_log(users=30, files=80, events=20, repeats=0.5)
DAILY = replace(LOG, times=LOG.times // 3e6)


def rows(events):
    return np.c_[events.user, events.file, events.weight].tolist()


def table(events):
    views = np.zeros((events.users, events.files))
    np.add.at(views, (events.user, events.file), events.weight)
    return views


@pytest.mark.parametrize("log", [LOG, DAILY, replace(LOG, times=None), play_counts(LOG)])
def test_the_order_of_rows_leaves_no_trace(log):
    assert rows(views_of(shuffled(log), 0)) == rows(views_of(log, 0))


def test_the_seed_orders_equal_times_and_nothing_else():
    assert rows(views_of(DAILY, 0)) != rows(views_of(DAILY, 1))
    assert rows(views_of(LOG, 0)) == rows(views_of(LOG, 1))


def test_identical_rows_are_shuffled_apart():
    log = log_of([0] * 101, [0, 1] * 50 + [2], times=[0] * 100 + [1])
    assert np.count_nonzero(np.diff(views_of(log, 0).file)) > 30


def test_each_split_holds_out_the_latest_events():
    user = [0, 0, 0, 0, 0, 1, 1, 1, 1, 2]
    events = views_of(log_of(user, range(10), times=range(10)), 0)
    assert events.split("time", 0.2, 0)[1].file.tolist() == [8, 9]
    assert events.split("per-user", 0.2, 0)[1].file.tolist() == [4, 8]


def test_play_counts_are_split_view_by_view():
    events = views_of(log_of([0, 0], [0, 1], weights=[9000, 1000]), 0)
    past, later = events.split("per-user", 0.2, 0)
    assert (past.weight + later.weight).tolist() == [9000, 1000]
    deviations = (later.weight - [1800, 200]) / np.sqrt(events.weight * 0.2 * 0.8)
    assert (abs(deviations) < 4).all()


def test_a_table_without_times_grows_into_the_whole():
    events = views_of(play_counts(LOG), 0)
    half, most, whole = map(table, events.growing([0.5, 0.75, 1.0], 0))
    assert ((half <= most) & (most <= whole)).all()
    assert (whole == table(events)).all()
    assert [half.sum(), most.sum()] == pytest.approx(whole.sum() * np.array([0.5, 0.75]), rel=0.1)


def test_new_files_are_modelled_before_a_cut_in_time():
    events = views_of(log_of([0] * 10, [0] * 8 + [1] * 2, times=range(10)), 0)
    assert events.most_viewed(1, "time").tolist() == [1]
    assert events.most_viewed(1, "per-user").tolist() == [0]


def test_portable_functions_are_as_accurate_as_they_say():
    values = np.geomspace(1e-200, 1e200, 10_001)
    assert portable.log(values) == pytest.approx(np.log(values), abs=1e-5)
    assert portable.exp(np.log(values)) / values == pytest.approx(1, abs=1e-5)
