"""The replay as a backtest's user meets it."""

import csv

import numpy as np
import pytest
from msgspec import structs

import d2dcache
from d2dcache import InputError
from d2dcache.demand import Member
from d2dcache.planner import Settings, evaluate
from d2dcache.studies.backtests import schedule
from d2dcache.studies.backtests.contenders import BUILT_IN, RULES, YARDSTICKS
from tests.studies.backtests import logs
from tests.studies.backtests.backtests import (
    AT_ZERO,
    CASES,
    SMALL,
    VIEWS,
    MyLru,
    made_up_log,
    most_watched,
    played,
    traffic,
)
from tests.studies.backtests.logs import log_of, steady


@pytest.mark.parametrize("case", CASES)
def test_every_kind_of_backtest_is_replayed_within_the_bound(case):
    found = traffic(policy=MyLru, estimator=most_watched, transfer_price=0.25, **CASES[case])
    built_in = [name for name in BUILT_IN if name != "static" or "contacts" in CASES[case]]
    assert list(found.policies) == [*built_in, "most_watched", "MyLru"]
    assert found.policies["MyLru"] == found.policies["lru"]
    assert found.policies["learned"].prefetches > 0 < found.policies["lru"].hit_rate
    for each in found.policies.values():
        assert 0 < found.fewest_downloads <= each.downloads + 1e-9
        priced = 0.25 * each.transfers - 0.9 * each.prefetches
        assert each.cost == pytest.approx(each.downloads + priced)
        assert 0 <= each.hit_rate - each.own_hit_rate <= each.transfers + 1e-9
    assert [name for name, each in found.policies.items() if not each.messages] == [
        "alone",
        *YARDSTICKS,
    ]
    assert found.policies["adaptive"].transfers <= 1
    rival = found.policies[found.verdict.rival]
    assert rival.cost == min(found.policies[name].cost for name in RULES)
    assert found.verdict.ratio.value == pytest.approx(found.policies["adaptive"].cost / rival.cost)


def test_requests_count_at_their_sizes_and_the_plan_pays_for_its_prefetches():
    # Ann likes a, but her cache of one file holds c at the cut. She then asks for a, a and b.
    rows = [(0, 0)] * 9 + [(0, 1), (0, 2), (0, 0), (0, 0), (0, 1)]
    log = log_of(*zip(*rows, strict=True), np.arange(14))
    sizes = {"f00000": 10, "f00001": 5, "f00002": 10}
    found = traffic(log, members=[Member("u0000")], holdout=3 / 14, sizes=sizes, capacity=10)
    lru, learned = found.policies["lru"], found.policies["learned"]
    assert (lru.hit_rate, lru.downloads) == pytest.approx((10 / 25, 15 / 25))
    assert (learned.hit_rate, learned.prefetches, learned.cost) == pytest.approx((0.8, 0.4, 0.24))


def test_a_file_outside_the_library_counts_at_its_real_size():
    rows = [(0, 0)] * 7 + [(0, 1), (0, 0), (0, 2)]
    log = log_of(*zip(*rows, strict=True), np.arange(10))
    sizes = {"f00000": 10, "f00001": 10, "f00002": 990}
    found = traffic(log, members=[Member("u0000")], sizes=sizes, capacity=10)
    assert found.policies["selfish"].hit_rate == pytest.approx(0.01)


def test_equal_sizes_change_nothing():
    sizes = dict.fromkeys(d2dcache.demand.read_log(VIEWS).files, "3GB")
    sized, plain = traffic(sizes=sizes, capacity="9GB", users=4), traffic(cache_size=3, users=4)
    for name, figures in plain.policies.items():
        assert sized.policies[name].cost == pytest.approx(figures.cost)


def test_alone_is_lru_without_any_link():
    found, unlinked = traffic(**SMALL).policies, traffic(link=0, **SMALL).policies
    for key in ("cost", "hit_rate", "hit_rate_over_time", "throughput_bps", "power_w"):
        assert getattr(found["alone"], key) == getattr(unlinked["lru"], key)
    assert found["lru"].cost < found["alone"].cost


def test_the_savings_by_size_are_those_of_backtests_at_those_sizes():
    options = {"log": steady(0, users=16), "link": 1}
    found = traffic(users=4, cache_size=4, **options)
    by_cache, by_cluster = (
        {each.size: each.cost_over_alone.value for each in points}
        for points in (found.by_cache_size, found.by_cluster_size)
    )
    assert list(by_cache) == list(by_cluster) == [1, 2, 4, 8, 16]
    assert by_cluster[1] == 1
    for ratio, users, slots in (by_cache[8], 4, 8), (by_cluster[16], 16, 4):
        other = traffic(users=users, cache_size=slots, **options)
        assert ratio == pytest.approx(other.policies["lru"].cost_over_alone.value)


def test_plans_are_made_for_the_cost_by_which_they_are_judged():
    def learned(**options):
        return traffic(steady(0, 24, 300, 1500), users=12, cache_size=5, **options).policies[
            "learned"
        ]

    usual, free, dear = learned(), learned(prefetch_price=0), learned(prefetch_price=1)
    assert dear.prefetches < usual.prefetches < free.prefetches
    assert usual.cost < free.cost_at(0.1, 0.05) < learned(objective="throughput").cost


def test_at_no_prefetch_price_the_rows_are_the_papers_figures():
    """With one plan, the formulas apply to the shares of the files that were really asked for."""
    options = {"cache_size": 3, "link": 1, "objective": "throughput"}
    result, (cluster,) = played(steady(0, users=4), prefetch_price=0, replan="99d", **options)
    asked = np.zeros((4, 40))
    for request in cluster.steps[0].requests:
        asked[int(request.user[1:]), int(request.file[1:])] += 1
    totals = asked.sum(axis=1)
    problem = Settings(**options).problem(asked / totals[:, None], weights=totals / totals.mean())
    for name in ("learned", "selfish", "global"):
        parts = cluster.steps[0].parts[name].values()
        expected = evaluate(problem, np.array([[int(f[1:]) for f in each.files] for each in parts]))
        for key, value in structs.asdict(expected).items():
            assert getattr(result.traffic.policies[name], key) == pytest.approx(value)


def adaptive_over_the_best_rule(found):
    best = min(found.policies[name].cost for name in (*RULES, *YARDSTICKS))
    return found.policies["adaptive"].cost / best


@pytest.mark.parametrize(
    ("make", "users", "options"),
    [
        (logs.passing_viewers, 400, {}),
        (logs.one_sitting, 100, {}),
        (logs.web_visits, 200, {}),
        (logs.music, 40, {}),
        (logs.breaking_news, 200, {"cache_size": 2}),
        (logs.bursty, 40, {"prefetch_price": 1}),
        (logs.short_lived, 40, {"prefetch_price": 1}),
    ],
)
def test_adaptive_is_within_3_percent_of_every_rule_on_logs_of_many_kinds(make, users, options):
    assert adaptive_over_the_best_rule(traffic(make(7, users), files=200, **options)) < 1.03


@pytest.mark.parametrize("link", [1, 0.2])
def test_adaptive_keeps_up_when_tastes_leave_the_plan_behind(link):
    log = steady(0, users=20, files=200, requests=6000)
    file = log.file_index + 200 * (np.arange(6000) > 4850)  # All is new soon after the cut.
    options = {"users": 10, "cache_size": 6, "link": link, "replan": "99d"}
    found = traffic(log_of(log.user_index, file, log.times), **options)
    assert adaptive_over_the_best_rule(found) < 1.05


def test_adaptive_prefetches_for_people_who_stay_and_not_for_those_who_have_gone():
    def prefetched(stays):
        log = steady(0, users=40, files=400, requests=4000)
        # Unless they stay, the members ask early on, and just one request of theirs is played.
        user = log.user_index if stays else np.append(np.arange(3999) // 100, 0)
        members = [Member(f"u{n:04}") for n in range(10)]
        found = traffic(log_of(user, log.file_index, log.times), members=members, files=200)
        return found.policies["adaptive"].prefetches * found.requests

    assert prefetched(stays=False) < prefetched(stays=True) / 4


def test_adaptive_is_ahead_on_real_web_requests(data_folder):
    found = traffic(data_folder / "nasa-1995" / "requests.csv", clusters=30, files=300)
    assert found.verdict.ahead


def test_uploads_are_counted_for_the_device_that_sends(command, tmp_path):
    past = [(user, "x" if user in "abc" else f"old-{user}", -9) for user in "abcdefghi"]
    later = [(user, "x", time) for time, user in enumerate("abcdefghi")]
    out = tmp_path / "out"
    found = traffic(made_up_log(*past, *later), users=9, out=out, **AT_ZERO)
    with (out / "users.csv").open() as file:
        users = list(csv.DictReader(file))
    for column in ("adaptive_uploads", "rival_uploads"):
        assert [float(each[column]) for each in users] == [6] + [0] * 8
    for name, uploads in found.uploads.items():
        assert (uploads.busiest, uploads.mean) == (6, 6 / 9)
        assert (found.policies[name].transfers, found.policies[name].own_hit_rate) == (6 / 9, 3 / 9)


def test_a_transfer_takes_no_time_so_a_flash_crowd_costs_one_download():
    rows = [(f"u{n:02}", f"old{n}", -9) for n in range(20)]
    rows += [(f"u{n:02}", "live", 0) for n in range(20)]
    found = traffic(made_up_log(*rows), users=20, **AT_ZERO)
    assert found.policies["lru"].hit_rate == found.policies["adaptive"].hit_rate == 19 / 20


def test_adaptive_keeps_what_its_user_repeats_and_repeats_after_the_cut_are_counted():
    past = [("ab"[n % 2], f"old{n}", n - 9) for n in range(6)]
    later = [(user, f"new-{user}", 60 * n) for n, user in enumerate("ab" * 5)]
    found = traffic(made_up_log(*past, *later), users=2, **AT_ZERO)
    assert found.repeat_share == found.policies["lru"].hit_rate == 0.8
    assert found.policies["adaptive"].own_hit_rate == 0.8


def test_blocks_of_clusters_give_the_same_result(monkeypatch):
    whole = traffic(**CASES["weak links"])
    monkeypatch.setattr(schedule, "_SEATS_IN_A_BLOCK", 7)
    assert traffic(**CASES["weak links"]) == whole


def test_a_block_is_played_again_once_if_a_worker_loses_it(monkeypatch):
    whole, play, losses = traffic(**CASES["weak links"]), schedule.ReplayWork._play, [1]

    def forgetful(self, task):
        if task.steps.start == 1 and losses and losses.pop():
            self._in_play.clear()
        return play(self, task)

    monkeypatch.setattr(schedule.ReplayWork, "_play", forgetful)
    assert (traffic(**CASES["weak links"]), losses) == (whole, [])
    losses += [1, 1]
    with pytest.raises(d2dcache.RunError, match="a part of the replay was lost"):
        traffic(**CASES["weak links"])


@pytest.mark.parametrize("case", ["weak links", "pairings"])
def test_too_many_plans_are_refused_before_any_is_made(case):
    with pytest.raises(InputError, match="more than 10,000 plans"):
        traffic(**CASES[case] | {"replan": "1s"}, solver=lambda problem: 1 / 0)


def test_a_folder_that_cannot_be_made_is_refused_before_any_plan_is(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match=r"cannot create .*out: Not a directory"):
        traffic(out=tmp_path / "file" / "out", solver=lambda problem: 1 / 0, **SMALL)


def test_a_library_that_would_outgrow_its_limit_is_refused_before_any_plan_is_made():
    file = np.append(np.arange(24_000) % 9, np.arange(24_000))
    log = log_of(np.arange(48_000) % 1000, file, np.arange(48_000))
    options = {"members": [Member(user) for user in log.users], "files": 20_000, "cache_size": 1}
    with pytest.raises(InputError, match="1,000 users"):
        traffic(log, holdout=0.5, replan="1h", solver=lambda problem: 1 / 0, **options)


@pytest.mark.ray
@pytest.mark.usefixtures("ray_session")
@pytest.mark.parametrize("case", ["pairings", "weak links"])
def test_ray_gives_the_same_result(case):
    options = CASES[case] | {"estimator": most_watched, "policy": MyLru}
    here, spread = (d2dcache.backtest(VIEWS, backend=each, **options) for each in ("local", "ray"))
    assert here == structs.replace(spread, settings=here.settings)
