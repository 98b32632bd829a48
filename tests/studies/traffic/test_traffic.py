"""The replay as a backtest's user meets it."""

import csv
import json
from copy import deepcopy
from dataclasses import replace

import numpy as np
import pytest
from msgspec import structs
from msgspec.json import encode as json_of

import d2dcache
from d2dcache import InputError
from d2dcache.common.errors import InputWarning
from d2dcache.demand import Member
from d2dcache.studies.traffic import schedule
from d2dcache.studies.traffic.play import ClusterPlay
from d2dcache.studies.traffic.results import ReplayedPolicy
from d2dcache.studies.traffic.rules import RULES
from d2dcache.studies.traffic.totals import break_even_transfer_price
from tests.studies.traffic.backtests import (
    AT_ZERO,
    CASES,
    SMALL,
    VIEWS,
    MyLru,
    made_up_log,
    most_watched,
    traffic,
)
from tests.studies.traffic.logs import bursty, log_of, short_lived, steady


@pytest.mark.parametrize("case", CASES)
def test_every_kind_of_backtest_is_replayed_within_the_bound(case):
    found = traffic(policy=MyLru, estimator=most_watched, transfer_price=0.25, **CASES[case])
    assert list(found.policies) == [
        *RULES,
        "learned",
        "trending",
        "adaptive",
        "most_watched",
        "MyLru",
    ]
    assert found.policies["MyLru"] == found.policies["lru"]
    assert found.policies["learned"].prefetches > 0 < found.policies["lru"].hit_rate
    for each in found.policies.values():
        assert 0 < found.fewest_downloads <= each.downloads + 1e-9
        priced = 0.25 * each.transfers - 0.9 * each.prefetches
        assert each.cost == pytest.approx(each.downloads + priced)
        assert 0 <= each.hit_rate - each.own_hit_rate <= each.transfers + 1e-9
    assert [name for name, each in found.policies.items() if not each.messages] == [
        "cluster-lru",
        "cluster-lfu",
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


def test_a_file_outside_the_library_is_scored_at_its_real_size():
    rows = [(0, 0)] * 7 + [(0, 1), (0, 0), (0, 2)]
    log = log_of(*zip(*rows, strict=True), np.arange(10))
    sizes = {"f00000": 10, "f00001": 10, "f00002": 990}
    result = d2dcache.backtest(log, members=[Member("u0000")], sizes=sizes, capacity=10)
    assert result.policies["selfish"].hit_rate == pytest.approx(0.01)


@pytest.fixture
def decisions(monkeypatch):
    """All that each replay has done by the end of each plan's time, with that plan's time."""
    made = []

    follow = ClusterPlay.follow

    def noted(self, moment, forecast):
        follow(self, moment, forecast)
        if self.cluster.timeline.times[-1] > 1.7e9 + 50_000:  # Not the rehearsal.
            made.append((moment.time, *deepcopy((self._holders, self._totals))))

    monkeypatch.setattr(ClusterPlay, "follow", noted)
    return made


@pytest.mark.parametrize("with_trace", [False, True])
def test_later_requests_and_contacts_change_no_earlier_decision(decisions, with_trace, tmp_path):
    log, change_s = steady(0, users=5), 1.7e9 + 48_000
    random = np.random.default_rng(1)
    one, start = random.integers(5, size=300), 1.7e9 + np.linspace(0, 54_000, 300)

    def earlier_decisions(is_changed):
        is_later = is_changed & (log.times > change_s + 600)
        options = {"link": 0.7}
        if with_trace:
            other = (one + 1 + (is_changed & (start > change_s + 600))) % 5
            rows = (
                f"u{a:04},u{b:04},{s:.0f},{s + 400:.0f}"
                for a, b, s in zip(one, other, start, strict=True)
            )
            (tmp_path / "trace.csv").write_text("\n".join(["a,b,start,end", *rows]))
            options = {"contacts": tmp_path / "trace.csv", "deadline": "5min"}
        decisions.clear()
        traffic(
            replace(log, file_index=np.where(is_later, 39 - log.file_index, log.file_index)),
            members=[Member(user) for user in log.users],
            split="2023-11-15T09:00",
            replan="30min",
            cache_size=3,
            estimator=most_watched,
            **options,
        )
        return [each for each in decisions if each[0] + 1800 <= change_s], list(decisions)

    (first, whole), (second, other_whole) = earlier_decisions(False), earlier_decisions(True)
    assert first == second
    assert len(first) >= 3
    assert whole != other_whole


def test_noise_shows_no_gain():
    verdicts = [
        traffic(
            steady(seed, 20, 400, 4000, skew=0), users=5, clusters=4, cache_size=5, link=1
        ).verdict
        for seed in range(3)
    ]
    assert not any(each.ahead for each in verdicts)
    assert [each.ratio.value for each in verdicts] == pytest.approx([1, 1, 1], abs=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("price", [1, 0])
def test_adaptive_keeps_up_on_a_bursty_log(price):
    options = {
        "users": 10,
        "clusters": 3,
        "min_events": 5,
        "files": 200,
        "link": 1,
        "split": "time",
    }
    found = traffic(bursty(5, users=60, sessions=5), prefetch_price=price, replan="50d", **options)
    assert found.verdict.ratio.value < 1.02
    assert found.policies["learned"].hit_rate < found.policies["lru"].hit_rate


@pytest.mark.parametrize("link", [1, 0.2])
def test_adaptive_keeps_up_when_tastes_leave_the_plan_behind(link):
    log = steady(0, users=20, files=200, requests=6000)
    file = log.file_index + 200 * (np.arange(6000) > 4850)  # All is new soon after the cut.
    options = {"users": 10, "clusters": 2, "cache_size": 6, "link": link}
    found = traffic(log_of(log.user_index, file, log.times), **options)
    assert found.rehearsed["adaptive"]["rule"] is None
    assert found.verdict.ratio.value < 1.05


def test_adaptive_keeps_up_with_a_pooled_lru_where_files_are_soon_forgotten():
    options = {"users": 10, "clusters": 2, "min_events": 5, "link": 1, "prefetch_price": 1}
    verdict = traffic(short_lived(0), transfer_price=0.05, **options).verdict
    assert verdict.rival.startswith("cluster")
    assert verdict.ratio.value < 1.03


def test_adaptive_is_ahead_on_real_web_requests(data_folder):
    log = data_folder / "nasa-1995" / "requests.csv"
    found = traffic(log, split="time", min_events=5, clusters=5, link=1, files=300, replan="1h")
    assert found.verdict.ahead
    assert found.policies["learned"].downloads > found.policies["lru"].downloads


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


@pytest.mark.parametrize(
    ("rules", "price"),
    [
        ([(0.5, 0.25)], 0.4),  # Ours costs 0.4 + 0.5 d, and this rule 0.5 + 0.25 d.
        ([(0.5, 0.25), (0.55, 0.0)], 0.3),  # The rival is not the first to catch up.
        ([(0.5, 0.75)], None),
        ([(0.3, 0.25)], 0),
        ([(0.4, 0.5)], 0),
        ([(0.3, 0.75), (0.5, 0.0)], 0),  # Each of them is cheaper wherever the other is not.
    ],
)
def test_the_transfer_price_up_to_which_a_lead_lasts(rules, price):
    def policy(misses, transfers):
        return ReplayedPolicy(1 - misses, 0, misses, misses + 0.05 * transfers, [], 0, transfers)

    found = break_even_transfer_price(policy(0.4, 0.5), [policy(*each) for each in rules], 0.05)
    assert found == pytest.approx(price)


def test_blocks_of_clusters_give_the_same_result(monkeypatch):
    whole = traffic(**CASES["weak links"])
    monkeypatch.setattr(schedule, "_MEMBERS_IN_A_BLOCK", 10)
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


def test_without_one_cut_in_time_a_line_says_why_there_is_no_replay():
    with pytest.warns(InputWarning, match="--replan had no effect"):
        result = d2dcache.backtest(VIEWS, split="per-user", replan="1d", **SMALL)
    assert result.traffic is None
    assert "no replay of the traffic: that needs one cut in time" in result.notes[-1]


def test_the_command_gives_one_answer_and_writes_each_users_hit_rate(command, tmp_path):
    (tmp_path / "mine.py").write_text(command("example", "thompson").stdout)
    flags = "--users", 4, "--clusters", 3, "--cache-size", 3, "--policy", "mine.py:Thompson"
    printed = command("backtest", VIEWS, *flags, "--out", "out").stdout
    found = json.loads((tmp_path / "out" / "summary.json").read_text())["traffic"]
    policies, rival, lines = found["policies"], found["verdict"]["rival"], printed.splitlines()
    assert len(lines) <= 30
    assert lines[-1] == "Results are in out; open report.html."
    (advice,) = [line for line in lines if "ahead" in line or "behind" in line]
    assert advice.startswith(f"Use {'adaptive' if found['verdict']['ahead'] else rival}")
    rows = {line.split()[0]: line for line in lines if line.startswith(" ") and line.strip()}
    assert rows.keys() & policies.keys() == {"adaptive", rival, "lru", "learned", "Thompson"}
    assert "for throughput" in rows["learned"]
    assert rows["adaptive"].split()[-1] == f"{policies['adaptive']['cost']:.3f}"
    assert f"adaptive makes {policies['adaptive']['transfers']:.2f} transfers" in printed
    with (tmp_path / "out" / "users.csv").open() as file:
        users = list(csv.DictReader(file))
    for name, policy in policies.items():
        hits = sum(float(each[name]) * int(each["requests"]) for each in users)
        assert hits / found["requests"] == pytest.approx(policy["hit_rate"])
    report = (tmp_path / "out" / "report.html").read_text()
    worse_off = sum(float(each["adaptive"]) < float(each[rival]) for each in users)
    assert f"{worse_off} of {len(users)} users have a lower hit rate" in report
    for words in ("Where requests were met", "frozen-lru", "frozen-learned"):
        assert words in report


@pytest.mark.ray
@pytest.mark.usefixtures("ray_session")
@pytest.mark.parametrize("case", ["pairings", "weak links"])
def test_ray_gives_the_same_result(case):
    options = CASES[case] | {"estimator": most_watched, "policy": MyLru}
    here, spread = (d2dcache.backtest(VIEWS, backend=each, **options) for each in ("local", "ray"))
    assert json_of(here) == json_of(structs.replace(spread, settings=here.settings))
