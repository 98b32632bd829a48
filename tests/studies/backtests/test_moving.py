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
PAIRED = {"pair_users": True, "clusters": 2, "min_events": 5}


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
    shares = result.shares["lru"]
    assert (shares.own, shares.neighbour, shares.base_station) == (5 / 8, 1 / 8, 2 / 8)
    curve = dict(zip(result.contacts.deadlines_s, result.contacts.hit_rates["lru"], strict=True))
    assert [curve[hours * HOUR] for hours in (0, 1, 6, 24)] == [5 / 8, 6 / 8, 7 / 8, 1]
    assert (result.settings.objective, result.contacts.cut_s) == ("hit-rate", CUT)


@pytest.mark.parametrize(
    ("rows", "cut", "options"), [(ROWS, CUT, {"split": SPLIT}), (STRANGERS, 2 * DAY, PAIRED)]
)
def test_changing_later_contacts_changes_no_plan(run, rows, cut, options):
    one, other = rows[0][:2]
    changed = [row if row[2] < cut else (one, other, *row[2:]) for row in rows]
    before, after = run(rows=rows, **options), run(rows=changed, **options)
    assert (after.digest, after.contacts.trust) == (before.digest, before.contacts.trust)
    assert after.policies["learned"] != before.policies["learned"]
    earlier = [row if row[2] >= cut else (one, other, *row[2:]) for row in rows]
    assert run(rows=earlier, **options).digest != before.digest


def test_changing_later_requests_changes_no_plan(run):
    changed = replace(LOG, file_index=np.where(LOG.times >= CUT, 0, LOG.file_index))
    before, after = run(split=SPLIT), run(changed, split=SPLIT)
    assert after.digest == before.digest
    assert after.policies["learned"] != before.policies["learned"]


SIZES = {"sizes": {f: 1 + n % 5 for n, f in enumerate(LOG.files)}, "capacity": 6, "segment": 2}


@pytest.mark.parametrize("sizes", [{}, SIZES | {"cache_size": None}])
@pytest.mark.parametrize("options", [{}, {"rows": STRANGERS} | PAIRED])
def test_no_policy_beats_hindsight(run, options, sizes):
    result = run(users=3, **options, **sizes)
    assert list(result.policies)[-1] == "static"
    for policy, metrics in result.policies.items():
        shares, curve = result.shares[policy], result.contacts.hit_rates[policy]
        assert shares.own + shares.neighbour == pytest.approx(metrics.hit_rate)
        assert curve == sorted(curve)
        assert curve[result.contacts.deadlines_s.index(HOUR)] == pytest.approx(metrics.hit_rate)
        assert 0 < metrics.hit_rate <= result.hindsight < 1


def test_people_who_never_part_score_as_without_a_trace(run):
    users = LOG.users[:4]
    rows = [(a, b, START, START + 4 * DAY) for a in users for b in users if a < b]
    options = {"members": {"office": list(map(Member, users))}, "split": SPLIT, "link": 1.0}
    moving, still = (
        run(rows=rows, **options),
        backtest(LOG, cache_size=2, objective="hit-rate", **options),
    )
    assert moving.policies["static"] == moving.policies["learned"]
    for policy, metrics in still.policies.items():
        assert moving.policies[policy].hit_rate == pytest.approx(metrics.hit_rate)


def test_a_pairing_is_said_to_be_made_up_and_follows_the_seed(run):
    result = run(rows=office_rows("abcdefghijkl", 0, days=1), **PAIRED)
    notes = " ".join(result.notes)
    assert "pairing is made up" in notes
    assert "4 of the 12 people are left out" in notes
    assert run(rows=STRANGERS, **PAIRED).digest != run(rows=STRANGERS, seed=1, **PAIRED).digest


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
        (LOG, ROWS, {"split": "per-user"}, "cut once"),
        (LOG, ROWS, {"clusters": 5}, "leave out --clusters"),
        (LOG, ROWS, {"capacity": 5}, "leave out --cache-size"),
        (LOG, ROWS, {"members": {"x": [Member("ann")]}} | PAIRED, "none of the members"),
    ],
)
def test_a_log_and_a_trace_that_do_not_fit_are_refused(run, log, rows, options, message):
    with pytest.raises(InputError, match=message):
        run(log, rows, **options)
