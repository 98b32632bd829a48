from dataclasses import replace

import msgspec
import numpy as np
import pytest

from d2dcache.common.errors import InputError
from d2dcache.demand import read_log
from d2dcache.demand.membership import Member
from d2dcache.planner import Settings, evaluate, solve
from d2dcache.planner.metrics import served_shares
from d2dcache.studies import BacktestSettings, backtest
from d2dcache.studies.backtests.scores import Tally, user_terms
from tests.demand.viewing import log_of, play_counts, shuffled, tasteless_log, viewing_log

SMALL = viewing_log(users=30, files=100, events=40, repeats=0.3)


def run(log, members=None, **options):
    drawn = {} if members else {"clusters": 8, "users": 10}
    return backtest(log, BacktestSettings(**drawn | options), members=members)


def throughputs(result):
    return {policy: metrics.throughput_bps for policy, metrics in result.policies.items()}


@pytest.mark.parametrize(
    ("path", "split", "target"),
    [
        ("movietweetings/ratings.dat", "per-user", 1.6),
        ("movietweetings/ratings.dat", "time", 1.9),
        ("movielens-small/ratings.csv", "per-user", 2.9),
    ],
)
def test_learned_beats_global_on_real_logs(data_folder, path, split, target):
    achieved = throughputs(backtest(read_log(data_folder / path), BacktestSettings(split=split)))
    assert achieved["learned"] >= target * achieved["global"]
    assert achieved["learned"] >= 0.95 * max(achieved.values())


HABITS = {
    "no repeats": (lambda: viewing_log(80, 250), "popular-unseen"),
    "some repeats": (lambda: viewing_log(80, 250, repeats=0.4), "counts"),
    "mostly repeats": (lambda: viewing_log(80, 250, repeats=0.85), "counts"),
    "recent repeats": (lambda: viewing_log(80, 250, repeats=0.7, memory=4), "lru"),
    "play counts": (lambda: play_counts(viewing_log(80, 250, repeats=0.85)), "counts"),
    "no tastes": (lambda: tasteless_log(80, 250), "global"),
}


@pytest.mark.parametrize("habit", HABITS)
def test_learned_matches_whichever_fixed_rule_suits_the_log(habit):
    make, best_rule = HABITS[habit]
    result = run(make())
    achieved = throughputs(result)
    assert max(achieved.keys() - {"learned", "selfish"}, key=achieved.get) == best_rule
    assert achieved["learned"] >= 0.95 * max(achieved.values())
    assert result.predicted["learned"].throughput_bps == pytest.approx(achieved["learned"], rel=0.3)


def test_learned_finds_the_next_episode():
    random = np.random.default_rng(0)
    user = np.repeat(np.arange(80), 25)
    episode = (random.integers(200, size=80)[user] + np.tile(np.arange(25), 80)) % 200
    file = random.permutation(200)[episode]
    result = run(log_of(user, file, times=range(len(user))), split="per-user", link=0.0)
    assert result.policies["learned"].hit_rate > 0.9


def test_learned_follows_fading_popularity():
    achieved = throughputs(run(viewing_log(80, 300, events=30, life=0.05), min_events=10))
    assert achieved["learned"] > 2 * max(achieved["global"], achieved["popular-unseen"])


@pytest.mark.parametrize("split", ["time", "per-user"])
def test_changing_the_held_out_events_changes_no_plan(split):
    is_held_out = SMALL.times > np.quantile(SMALL.times, 0.801)
    if split == "per-user":
        for user in range(len(SMALL.users)):
            own = np.flatnonzero(SMALL.user_index == user)
            is_held_out[own] = np.arange(len(own)) >= round(0.8 * len(own))
    changed = replace(
        SMALL,
        files=("a new file that sorts first", *SMALL.files),
        file_index=np.where(is_held_out, SMALL.file_index % 3, SMALL.file_index + 1),
        weights=np.where(is_held_out, 5.0, 1.0),
    )
    before, after = run(SMALL, split=split, files=60), run(shuffled(changed), split=split, files=60)
    assert after.digest == before.digest
    assert after.predicted == before.predicted
    assert after.policies["learned"] != before.policies["learned"]


def test_a_case_worked_by_hand():
    """Ann's past is A A A B and Bob's C C C C. Each then asks for B and for an unknown file."""
    user = [0, 0, 0, 0, 1, 1, 1, 1, 0, 0, 1, 1]
    file = [0, 0, 0, 1, 2, 2, 2, 2, 1, 3, 1, 4]
    options = {"users": 2, "cache_size": 1, "min_events": 1, "holdout": 1 / 3, "link": 0.5}
    result = run(log_of(user, file, times=range(12)), **options)
    assert result.policies["lru"].hit_rate == (0.5 + 0.5 * 0.5) / 2
    assert result.policies["counts"].hit_rate == 0
    assert result.predicted["counts"].hit_rate == (0.75 + 1) / 2
    assert (result.modelled_share, result.repeat_share) == (0.5, 0.25)
    assert (result.past_events, result.held_out_events, result.users_scored) == (8, 4, 2)


@pytest.mark.parametrize("has_positions", [False, True])
def test_the_users_parts_add_up_to_the_planners_metrics(has_positions):
    random = np.random.default_rng(0)
    problem = Settings(cache_size=3).problem(
        random.dirichlet(np.ones(20), 6) * 0.8,
        inactive=2,
        weights=random.random(6),
        links=random.random((8, 8)) if has_positions else None,
    )
    caches, tally = solve(problem).caches, Tally()
    tally.add(np.arange(6), user_terms(problem, served_shares(problem, caches))[:, :6])
    expected = msgspec.structs.asdict(evaluate(problem, caches))
    assert msgspec.structs.asdict(tally.metrics()) == pytest.approx(expected)
    assert {name: each.value for name, each in tally.estimates().items()} == pytest.approx(expected)


@pytest.mark.slow
def test_more_clusters_of_the_same_users_do_not_narrow_an_interval():
    few, many = (
        run(SMALL, clusters=clusters).intervals["learned"]["throughput_bps"]
        for clusters in (10, 90)
    )
    assert many.low < many.value < many.high
    assert many.high - many.low == pytest.approx(few.high - few.low, rel=0.2)


def test_members_far_apart_cannot_share():
    def hit_rate(spacing_m, **options):
        users = enumerate([*SMALL.users[:6], "stranger"])
        office = [Member(user, position_m=(at * spacing_m, 0)) for at, user in users]
        result = run(SMALL, {"office": office}, split="per-user", **options)
        assert (result.clusters, result.users_scored) == (1, 6)
        return result.policies["lru"].hit_rate

    assert hit_rate(1) > hit_rate(1e5) == pytest.approx(hit_rate(1, link=0.0))


def test_the_default_split_gives_way_when_nobody_spans_a_cut_in_time():
    one_by_one = replace(SMALL, times=np.arange(len(SMALL.times), dtype=float))
    assert run(one_by_one).split == "per-user"
    with pytest.raises(InputError, match="try --split per-user"):
        run(one_by_one, split="time")


@pytest.mark.parametrize(
    ("log", "options", "message"),
    [
        (SMALL, {"users": 31, "min_events": 1}, "needs 31, and 30 of its 30"),
        (SMALL, {"holdout": 1.0}, "holdout must be above 0 and below 1"),
        (SMALL, {"holdout": float("nan")}, "holdout must be"),
        (SMALL, {"split": "peruser"}, "did you mean 'per-user'"),
        (SMALL, {"cache_size": 200}, "smaller than the number of files"),
        (SMALL, {"members": {"office": [Member("nobody")]}}, "no active member"),
        (play_counts(SMALL), {"split": "time"}, "needs times"),
    ],
)
def test_bad_input_is_refused_with_the_cause(log, options, message):
    with pytest.raises(InputError, match=message):
        run(log, **options)


def test_members_may_be_one_list_and_a_split_any_kind_of_date():
    pandas = pytest.importorskip("pandas")
    members = [Member(user) for user in SMALL.users[:4]]
    split = pandas.Timestamp(int(np.median(SMALL.times)), unit="s")
    loaded = backtest(SMALL, members=members, split=split, weight_kind="views")
    named = backtest(SMALL, members={"1": members}, split=str(split), weight_kind="views")
    assert throughputs(loaded) == throughputs(named)
