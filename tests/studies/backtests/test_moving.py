"""Backtests with a trace."""

from dataclasses import replace

import numpy as np
import pytest

from d2dcache import InputError, backtest
from d2dcache.demand import Member
from tests.demand.viewing import log_of, viewing_log
from tests.mobility.traces import HOUR, office_rows, write_intervals

START, DAY = 1_741_824_000, 24 * HOUR
SPLIT, CUT = "2025-03-16", START + 3 * DAY
_YEAR = viewing_log(users=8, files=60, events=40, repeats=0.5)
LOG = replace(
    _YEAR, times=START + (_YEAR.times - _YEAR.times.min()) / np.ptp(_YEAR.times) * 4 * DAY
)
ROWS = office_rows(LOG.users, START, days=4)
STRANGERS = office_rows("abcdef", 0, days=4)
PAIRED = {"pair_users": True, "clusters": 2}


@pytest.fixture
def run(tmp_path):
    def run(log=LOG, rows=ROWS, **options):
        trace = write_intervals(tmp_path / "trace.csv", rows)
        return backtest(log, contacts=trace, **{"cache_size": 2} | options)

    return run


def test_a_case_worked_by_hand(run):
    """Ann last watched A and Bob B. They meet again an hour after Ann's second request for B."""
    hours = [0, 1, 2, 3, 73, 74, 76, 78, 90]
    log = log_of(
        [0, 0, 1, 1, 0, 0, 0, 0, 1], [2, 0, 2, 1, 0, 1, 1, 1, 1], START + HOUR * np.array(hours)
    )
    rows = [(*log.users, START + hour * HOUR, START + hour * HOUR + 60) for hour in (0, 77, 99)]
    result = run(log, rows, split=SPLIT, cache_size=1)
    lru = result.traffic.policies["lru"]
    assert (lru.own_hit_rate, lru.hit_rate) == (4 / 5, 4 / 5)
    patient = run(log, rows, split=SPLIT, cache_size=1, deadline="3h").traffic.policies["lru"]
    assert (patient.own_hit_rate, patient.hit_rate) == (4 / 5, 1)
    assert (result.settings.objective, result.contacts.cut_s) == ("traffic", CUT)


@pytest.mark.parametrize(
    ("rows", "cut", "options"), [(ROWS, CUT, {"split": SPLIT}), (STRANGERS, 2 * DAY, PAIRED)]
)
def test_the_trust_rests_on_the_contacts_before_the_cut(run, rows, cut, options):
    def changed(is_changed):
        return [(*rows[0][:2], *row[2:]) if is_changed(row[2]) else row for row in rows]

    before = run(rows=rows, **options).contacts
    assert run(rows=changed(lambda start: start >= cut), **options).contacts == before
    assert run(rows=changed(lambda start: start < cut), **options).contacts != before


def test_people_who_never_part_cost_what_they_do_without_a_trace(run):
    users = LOG.users[:4]
    rows = [(a, b, START, START + 4 * DAY) for a in users for b in users if a < b]
    options = {"members": {"office": list(map(Member, users))}, "split": SPLIT, "link": 1.0}
    moving, still = run(rows=rows, **options), backtest(LOG, cache_size=2, **options)
    costs = {name: each.cost for name, each in moving.traffic.policies.items()}
    assert costs.pop("static") == costs["learned"]
    assert costs == pytest.approx(
        {name: each.cost for name, each in still.traffic.policies.items()}
    )


def test_coverage_leaves_out_the_users_who_are_not_in_the_trace(run):
    result = run(rows=office_rows(LOG.users[:5], START, days=4), split=SPLIT)
    assert result.traffic.coverage == (LOG.user_index[LOG.times >= CUT] < 5).mean() < 1


def test_a_pairing_is_said_to_be_made_up_and_uses_no_user_twice(run):
    result = run(rows=office_rows("abcdefghijkl", 0, days=1), **PAIRED)
    notes = " ".join(result.notes)
    assert "pairing is made up" in notes
    assert "4 of the 12 people are left out" in notes
    result = run(rows=office_rows("abcd", 0, days=2), pair_users=True)
    assert (result.contacts.pairings, result.traffic.requests) == (2, result.held_out_events)


NUMBERED = replace(LOG, users=tuple("12345678"))


@pytest.mark.parametrize(
    ("log", "rows", "options", "message"),
    [
        (LOG, office_rows(LOG.users, 0, 4), {}, "do not share their time.*--pair-users"),
        (LOG, office_rows("abcd", START, 4), {}, "do not share their people.*--pair-users"),
        (NUMBERED, office_rows(["1", "2", "77", "88"], START, 4), {}, "share their people"),
        (NUMBERED, office_rows("123", START, 4), {}, "match by accident.*--pair-users"),
        (replace(LOG, times=None), ROWS, {}, "no times.*--pair-users"),
        (LOG, office_rows(LOG.users, START, 1), {}, "outside the trace.*--split"),
        (LOG, ROWS, {"clusters": 5}, "leave out --clusters"),
        (LOG, ROWS, {"capacity": 5}, "leave out --cache-size"),
        (LOG, ROWS, {"members": {"x": [Member("ann")]}} | PAIRED, "none of the members"),
    ],
)
def test_a_log_and_a_trace_that_do_not_fit_are_refused(run, log, rows, options, message):
    with pytest.raises(InputError, match=message):
        run(log, rows, **options)
