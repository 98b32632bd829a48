"""The replay as a backtest's user meets it."""

import csv
import json
import pickle
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.sparse import csr_array

import d2dcache
from d2dcache import InputError
from d2dcache.common.errors import InputWarning
from d2dcache.demand import Member
from d2dcache.planner import solve
from d2dcache.studies.traffic import adaptive, replay
from d2dcache.studies.traffic.rules import RULES
from tests.studies.traffic.logs import bursty, log_of, steady

GOLDEN = Path(__file__).parents[2] / "released" / "golden"
VIEWS, CONTACTS, SIZES = (GOLDEN / f"{name}.csv" for name in ("views", "contacts", "sizes"))
SMALL = {"users": 4, "clusters": 3, "cache_size": 3}
CASES = {
    "weak links": SMALL | {"link": 0.4, "inactive": 1, "replan": "6h"},
    "members": {
        "members": [Member(f"u{n}", n != 2, 1, (60 * n, 0)) for n in range(5)],
        "cache_size": 2,
    },
    "contacts": {"contacts": CONTACTS, "cache_size": 3, "replan": "12h", "deadline": "6h"},
    "pairings": {
        "contacts": CONTACTS,
        "pair_users": True,
        "clusters": 2,
        "cache_size": 3,
        "replan": "1d",
    },
    "sizes": {"users": 4, "clusters": 3, "sizes": SIZES, "capacity": "450MB", "replan": "12h"},
}


def traffic(log=VIEWS, **options):
    return d2dcache.backtest(log, **options).traffic


class MyLru:
    def __init__(self, cluster):
        self.cluster = cluster
        self.order = {user: cluster.cache(user) for user in cluster.users}

    def on_request(self, request):
        cluster, order = self.cluster, self.order[request.user]
        if cluster.size(request.file) > cluster.capacity:
            return
        if request.holder == request.user:
            order.remove(request.file)
        order.append(request.file)
        cluster.keep(request.user, request.file)
        while cluster.room(request.user) < 0:
            cluster.drop(request.user, order.pop(0))


def most_watched(past, users, files):
    counts = Counter(zip(past["user"], past["file"], strict=True))
    return [[counts[user, file] - 3.0 for file in files] for user in users]


@pytest.mark.parametrize("case", CASES)
def test_every_kind_of_backtest_is_replayed_within_the_bound(case):
    found = traffic(policy=MyLru, estimator=most_watched, **CASES[case])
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
        assert each.downloads - each.cost == pytest.approx(0.9 * each.prefetches)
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
    """Every change of a cache, with its time."""
    made = []

    def noting(name, change):
        def noted(self, *arguments):
            if self._timeline.times[-1] > 1.7e9 + 50_000:  # Not the rehearsal.
                made.append((self._time, name, *arguments))
            change(self, *arguments)

        return noted

    for name in ("keep", "drop", "pass_file", "prefetch"):
        monkeypatch.setattr(
            replay.CachingCluster, name, noting(name, getattr(replay.CachingCluster, name))
        )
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
        return [each for each in decisions if each[0] <= change_s], len(decisions)

    (first, count), (second, other_count) = earlier_decisions(False), earlier_decisions(True)
    assert first == second
    assert {each[1] for each in first} >= {"drop", "prefetch"}
    assert count != other_count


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
def test_adaptive_sets_aside_a_plan_that_tastes_have_left_behind(link):
    log = steady(0, users=20, files=200, requests=6000)
    file = log.file_index + 200 * (np.arange(6000) > 4850)  # All is new soon after the cut.
    options = {"users": 10, "clusters": 2, "cache_size": 6, "link": link}
    found = traffic(log_of(log.user_index, file, log.times), **options)
    assert "rule" not in found.rehearsed["adaptive"]
    assert found.verdict.ratio.value < 1.05


def test_adaptive_is_ahead_on_real_web_requests(data_folder):
    log = data_folder / "nasa-1995" / "requests.csv"
    found = traffic(log, split="time", min_events=5, clusters=5, link=1, files=300, replan="1h")
    assert found.verdict.ahead
    assert found.policies["learned"].downloads > found.policies["lru"].downloads


def test_agents_in_a_live_run_commit_the_plans_of_adaptive(monkeypatch):
    problems, plans, on_plan = [], [], adaptive.Adaptive.on_plan

    def solver(problem):
        problems.append(problem)
        return solve(problem)

    def hear(self, plan):
        plans.append(plan)
        on_plan(self, plan)

    monkeypatch.setattr(adaptive.Adaptive, "on_plan", hear)
    log = steady(3, users=5)
    traffic(
        log, members=[Member(user) for user in log.users], cache_size=4, link=0.9, solver=solver
    )
    for problem, plan in zip(problems[-2:], plans[-2:], strict=True):  # `adaptive` and `trending`.
        slots = problem.rules.cache_size
        settings = {"cache_size": slots, "link": 0.9, "objective": "hit-rate", "backend": "local"}
        with d2dcache.LiveRun(list(plan._column), **settings) as live:
            cluster = live.cluster("all")
            for user, row, weight in zip(
                log.users, problem.preferences, problem.weights, strict=True
            ):
                cluster.join(user, row, weight=weight)
            assert cluster.agree().caches == {user: sorted(f) for user, f in plan.caches.items()}
        assert slots < 4
        assert len(set(problem.weights)) == 5


def cheat(on_request=None, on_plan=None):
    class Cheat:
        def __init__(self, cluster):
            self.on_request = lambda request: on_request and on_request(cluster, *request[:2])
            self.on_plan = lambda plan: on_plan and on_plan(cluster, cluster.users[0])

    return Cheat


@pytest.mark.parametrize(
    ("policy", "cause"),
    [
        (cheat(lambda c, user, file: c.keep(user, file)), "left 4 in the cache of"),
        (cheat(lambda c, user, file: c.keep(c.users[0], file)), "has not just received"),
        (cheat(lambda c, user, file: c.prefetch(user, file)), "only when a plan is made"),
        (cheat(lambda c, user, file: c.pass_file(user, c.users[0], file)), "not in reach"),
        (cheat(lambda c, user, file: c.drop(user, "x")), "does not hold"),
        (cheat(on_plan=lambda c, user: c.pass_file(user, c.users[1], "x")), "does not hold"),
        (cheat(on_plan=lambda c, user: c.prefetch(user, "f00099")), "nobody has asked for"),
        (cheat(lambda *_: 1 / 0), "ZeroDivisionError"),
    ],
)
def test_a_policy_that_breaks_a_rule_is_named(policy, cause):
    log = steady(0, users=4, requests=300)
    user, file = [*log.user_index, 0], [*log.file_index, 99]  # The last request is for a new file.
    with pytest.raises(InputError, match=f"policy .*Cheat failed: .*{cause}"):
        traffic(log_of(user, file, range(301)), link=0, policy=policy, **SMALL)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (
            {"estimator": lambda past, users, files: [[1.0]]},
            r"files, and returned the shape \(1, 1",
        ),
        ({"estimator": lambda past, users, files: None}, "and returned None"),
        ({"estimator": lambda *args: np.array(most_watched(*args)) * np.nan}, "some are NaN"),
        ({"estimator": lambda past: None}, r"must take \(past, users, files\), and takes \(past\)"),
        ({"estimator": "counts"}, "give the estimator as FILE.py:FUNCTION"),
        ({"policy": object()}, "in Python as the class itself"),
        ({"policy": type("Bare", (), {})}, r"Bare failed: it must take \(cluster\)"),
        ({"policy": lambda cluster: None}, "must be a class with a method on_request"),
        ({"policy": [MyLru, MyLru]}, "'MyLru' of your policy is taken"),
        ({"replan": 0}, "--replan must be above 0"),
        ({"replan": "1s"}, "more than 10,000 plans"),
    ],
)
def test_bad_options_are_refused_with_the_cause(options, cause):
    with pytest.raises(InputError, match=cause) as caught:
        traffic(**SMALL, **options)
    assert "Traceback" not in str(caught.value)


def test_a_policy_cannot_change_the_plan_that_the_next_one_hears():
    heard = []

    class Clearing(MyLru):
        def on_plan(self, plan):
            heard.append(sum(map(len, plan.caches.values())))
            for files in plan.caches.values():
                files.clear()

    traffic(policy=[Clearing, type("Next", (Clearing,), {})], **SMALL)
    assert heard == [4 * 3] * 6


def test_an_estimator_may_return_a_sparse_matrix():
    found = traffic(estimator=[most_watched, lambda *args: csr_array(most_watched(*args))], **SMALL)
    assert found.policies["<lambda>"] == found.policies["most_watched"]


def test_an_estimator_is_not_asked_about_nobody():
    # In the rehearsal, the only member has not asked for anything yet.
    log = log_of([0] * 15 + [1] * 5, np.arange(20) % 3, np.arange(20))
    found = traffic(log, members=[Member("u0001")], cache_size=1, estimator=most_watched)
    assert found.requests == 4


def test_an_estimator_sees_the_past_alone():
    seen = []

    def spy(past, users, files):
        seen.append((past["time"].max(), len(past["weight"]), set(files) <= set(past["file"])))
        return np.ones((len(users), len(files)))

    traffic(steady(0), estimator=spy, **SMALL)
    assert seen == [(1.7e9 + 60 * (known - 1), known, True) for known in (576, 720)]


def test_without_one_cut_in_time_a_line_says_why_there_is_no_replay():
    with pytest.warns(InputWarning, match="--replan had no effect"):
        result = d2dcache.backtest(VIEWS, split="per-user", replan="1d", **SMALL)
    assert result.traffic is None
    assert "no replay of the traffic: that needs one cut in time" in result.notes[-1]


def test_a_solver_that_suits_only_the_backtest_keeps_its_result():
    def fixed(problem):
        return np.tile([0, 1, 2], (problem.users, 1))

    result = d2dcache.backtest(VIEWS, solver=fixed, **SMALL)
    assert result.traffic is None
    assert "the solver" in result.notes[-1]


def test_the_command_ends_on_the_verdict_and_writes_each_users_hit_rate(command, tmp_path):
    (tmp_path / "mine.py").write_text(command("example", "thompson").stdout)
    flags = "--users", 4, "--clusters", 3, "--cache-size", 3, "--policy", "mine.py:Thompson"
    printed = command("backtest", VIEWS, *flags, "--out", "out").stdout
    found = json.loads((tmp_path / "out" / "summary.json").read_text())["traffic"]
    ours, rival = found["policies"]["adaptive"]["downloads"], found["verdict"]["rival"]
    assert f"the base station sends {ours:.2f} under adaptive" in printed.splitlines()[-1]
    with (tmp_path / "out" / "users.csv").open() as file:
        users = list(csv.DictReader(file))
    worse_off = sum(float(each["adaptive"]) < float(each[rival]) for each in users)
    assert f"{worse_off} of {len(users)} users have a lower hit rate" in printed
    for name, policy in found["policies"].items():
        hits = sum(float(each[name]) * int(each["requests"]) for each in users)
        assert hits / found["requests"] == pytest.approx(policy["hit_rate"])
    assert "What the base station sends" in (tmp_path / "out" / "report.html").read_text()


@pytest.mark.ray
def test_ray_gives_the_same_result():
    options = CASES["pairings"] | {"estimator": most_watched}
    here = traffic(**options)
    assert pickle.loads(pickle.dumps(here)) == traffic(backend="ray", cpus=2, **options)
