"""Whom a backtest plays, how it cuts a log, and what it refuses."""

from dataclasses import replace
from datetime import date

import numpy as np
import pytest

from d2dcache import InputError, backtest
from d2dcache.common.errors import InputWarning
from d2dcache.demand import Member
from d2dcache.studies import BacktestSettings
from d2dcache.studies.backtests import splits
from d2dcache.studies.backtests.population import dealt_population
from d2dcache.studies.backtests.report import BacktestReport
from tests.demand.viewing import log_of, play_counts, shuffled, viewing_log
from tests.studies.backtests.backtests import AT_ZERO, made_up_log, played, traffic

LOG = viewing_log(users=14, files=60, events=25, repeats=0.4)
SMALL = {"users": 4, "cache_size": 2}
DAY, MARCH_13 = 86_400, 1_741_824_000


def test_every_user_is_dealt_into_one_cluster_and_every_request_is_played():
    result, clusters = played(LOG, **SMALL)
    groups = [each.play.cluster.ids for each in clusters]
    assert sorted(user for group in groups for user in group) == list(LOG.users)
    assert (len(groups), max(map(len, groups))) == (4, 4)
    found = result.traffic
    assert (found.requests, found.coverage, found.plans) == (result.held_out_events, 1, 6)
    assert [each.play.cluster.ids for each in played(LOG, seed=1, **SMALL)[1]] != groups


@pytest.mark.parametrize(
    ("early", "late", "clusters", "is_foretold"),
    [(160, 40, 20, True), (160, 90, 20, True), (160, 200, 36, False), (1, 200, 21, False)],
)
def test_clusters_have_about_the_asked_size_however_many_come(early, late, clusters, is_foretold):
    users = np.append(np.arange(800) * early // 800, early + np.arange(200) * late // 200)
    log = log_of(users, np.arange(1000) % 7, times=np.arange(1000))
    settings = BacktestSettings(users=10)
    population = dealt_population(splits.cut_log(log, settings).timeline, settings)
    sizes = [len(each.members) for each in population.clusters]
    assert (len(sizes), sum(sizes)) == (clusters, early + late)
    assert 7 <= min(sizes) <= max(sizes) <= 15
    assert ("the whole log set that number" in population.notes[0]) != is_foretold


def test_with_a_large_holdout_the_users_are_counted_and_not_guessed():
    log = log_of(np.arange(1000).clip(max=499) // 5, np.arange(1000) % 7, times=np.arange(1000))
    settings = BacktestSettings(users=10, holdout=0.55)
    population = dealt_population(splits.cut_log(log, settings).timeline, settings)
    assert [len(each.members) for each in population.clusters] == [10] * 10


def test_a_log_with_only_dates_says_how_a_day_is_ordered():
    log = replace(LOG, times=LOG.times // DAY * DAY)
    notes = [splits.cut_log(each, BacktestSettings()).note for each in (log, LOG)]
    assert ["each day is played in a random order" in note for note in notes] == [True, False]


def test_a_sample_of_the_clusters_stands_for_all():
    (_, whole), (result, sample) = played(LOG, **SMALL), played(LOG, clusters=2, **SMALL)
    assert [each.play.records for each in sample] == [each.play.records for each in whole[:2]]
    assert result.traffic.coverage == 1
    assert "A sample of 2 is played" in result.notes[-1]


def test_a_device_exists_from_its_first_request_unless_it_is_a_given_member():
    past = [("ann", "x", -9), ("ann", "y", -8), ("gone", "x", -7), ("gone", "z", -6)]
    log = made_up_log(*past, ("ann", "x", 10), ("new", "y", 150), ("ann", "y", 250))
    options = {"split": AT_ZERO["split"], "link": 1, "cache_size": 1, "replan": 100}
    _, (dealt,) = played(log, prefetch_price=0, **options)
    early, late = {"ann", "gone"}, {"ann", "gone", "new"}
    for step, there in zip(dealt.steps, [early, early, late], strict=True):
        assert step.reach == {user: there - {user} for user in there}
        assert all(parts.keys() == there for parts in step.parts.values())
    requests = [request for step in dealt.steps for request in step.requests]
    assert [each.reach for each in requests] == [{"gone"}, early, {"gone", "new"}]
    assert dealt.play.records["lru"].holders == [None, None, "new"]
    assert dealt.steps[0].parts["selfish"]["gone"].files != ("z",)
    assert dealt.steps[0].prefetches["selfish"] >= 1
    _, (given,) = played(log, members=list(map(Member, late)), **options)
    assert all(step.reach.keys() == late for step in given.steps)


def test_min_events_looks_at_the_past_and_the_coverage_says_who_is_left():
    past = [
        ("gone", "x", -9),
        ("gone", "y", -8),
        ("ann", "x", -7),
        ("ann", "z", -6),
        ("bo", "x", -5),
    ]
    log = made_up_log(*past, ("ann", "y", 1), ("bo", "y", 2), ("bo", "z", 3), ("new", "x", 4))
    result, (cluster,) = played(log, min_events=2, **AT_ZERO)
    assert (cluster.play.cluster.ids, result.traffic.coverage) == (["ann", "gone"], 1 / 4)
    assert "stand for 25% of the held-out requests" in " ".join(BacktestReport(result).caveats())
    assert "Coverage" not in " ".join(BacktestReport(backtest(log, **AT_ZERO)).caveats())
    members = [Member("bo"), Member("ann", active=False)]
    assert traffic(log, members=members, split=AT_ZERO["split"], cache_size=1).coverage == 2 / 4


@pytest.mark.parametrize("requests", [2, 40])
def test_a_log_in_which_nobody_returns_is_played(requests):
    steps = np.arange(requests)
    found = traffic(log_of(steps, steps % 2, times=steps), cache_size=1, link=1)
    assert found.requests == max(requests // 5, 1)
    assert (found.policies["alone"].hit_rate, found.policies["lru"].hit_rate) == (0, requests > 2)


def test_members_far_apart_cannot_share():
    def hit_rate(spacing_m, **options):
        users = enumerate([*LOG.users[:6], "stranger"])
        office = [Member(user, position_m=(at * spacing_m, 0)) for at, user in users]
        return traffic(LOG, members={"office": office}, **options).policies["lru"].hit_rate

    assert hit_rate(1) > hit_rate(1e5) == hit_rate(1, link=0.0)


@pytest.mark.parametrize("split", ["2025-03-18", date(2025, 3, 18), "2025-03-18T02:00+02:00"])
def test_a_split_at_a_date(split):
    log = replace(LOG, times=MARCH_13 + np.arange(len(LOG.times)) % 6.0 * DAY)
    result = backtest(log, split=split, **SMALL)
    assert result.held_out_events == len(LOG.times) // 6
    assert (result.split, result.cut) == ("time", "2025-03-18T00:00:00+00:00")
    assert "from 2025-03-18 00:00:00 UTC" in result.notes[0]
    with pytest.raises(InputError, match="no events after it: the log runs from 2025-03-13"):
        backtest(log, split="2025-03-19")


@pytest.mark.parametrize(
    ("kind", "plays_counts"), [("views", True), ("time", False), ("unknown", False)]
)
def test_a_log_without_times_is_played_in_a_seeded_order_and_says_so(kind, plays_counts):
    log = replace(play_counts(LOG), weight_kind=kind)
    result = backtest(log, **SMALL)
    events = len(LOG.times) if plays_counts else len(log.weights)
    assert (result.past_events + result.held_out_events, result.split) == (events, "random")
    assert (result.traffic.repeat_share > 0) == plays_counts
    assert "played in a random order, by the seed" in result.notes[0]
    assert ("--weight-kind views" in result.notes[0]) == (kind == "unknown")
    with pytest.warns(InputWarning, match="replan has no effect"):
        assert traffic(shuffled(log), replan="1d", **SMALL) == result.traffic


def test_of_very_many_counted_views_a_share_is_played(monkeypatch):
    monkeypatch.setattr(splits, "MOST_COUNTED_VIEWS", 500)
    log = replace(play_counts(LOG), weight_kind="views")
    result = backtest(replace(log, weights=log.weights * 10**6), **SMALL)
    assert result.past_events + result.held_out_events == pytest.approx(500, rel=0.15)


@pytest.mark.parametrize(
    ("log", "options", "message"),
    [
        (LOG, {"min_events": 999}, "no user has 999 events before the cut"),
        (LOG, {"holdout": 1.0}, "holdout must be above 0 and below 1"),
        (LOG, {"holdout": float("nan")}, "holdout must be"),
        (LOG, {"split": "per-user"}, "at one moment for all users"),
        (LOG, {"cache_size": 200}, "smaller than the number of files"),
        (LOG, {"members": {"office": [Member("nobody")]}}, "no active member"),
        (play_counts(LOG), {"split": "time"}, "needs times"),
        (log_of([0], [0], [0]), {}, "the log has one event"),
    ],
)
def test_bad_input_is_refused_with_the_cause(log, options, message):
    with pytest.raises(InputError, match=message):
        backtest(log, **options)


def test_every_form_of_call_gives_the_same(tmp_path):
    rows = zip(LOG.user_index, LOG.file_index, LOG.times, strict=True)
    text = "".join(f"{LOG.users[user]},{LOG.files[file]},{time}\n" for user, file, time in rows)
    (tmp_path / "views.csv").write_text("user,file,timestamp\n" + text)
    (tmp_path / "office.csv").write_text("\n".join(["user", *LOG.users[:4]]))
    office = [Member(user) for user in LOG.users[:4]]
    result = backtest(LOG, BacktestSettings(cache_size=2), members={"1": office})
    by_path = backtest(str(tmp_path / "views.csv"), members=tmp_path / "office.csv", cache_size=2)
    mixed = backtest(LOG, BacktestSettings(cache_size=7), members=office, cache_size=np.int64(2))
    assert result.rows() == by_path.rows() == mixed.rows()
