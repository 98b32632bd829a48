"""What a backtest may claim."""

import itertools
from dataclasses import replace
from datetime import date

import numpy as np
import pytest

from d2dcache import InputError, backtest
from d2dcache.demand import LogReplay, Member
from d2dcache.studies import BacktestSettings
from d2dcache.studies.backtests.evaluation import most_met
from tests.demand.viewing import log_of, viewing_log

LOG = viewing_log(users=12, files=60, events=25, repeats=0.4)
SMALL = {"users": 4, "clusters": 3, "cache_size": 2, "min_events": 5}
DAY, MARCH_13 = 86_400, 1_741_824_000


@pytest.mark.parametrize(
    ("objective", "metric", "best"),
    [
        ("throughput", "throughput_bps", max),
        ("hit-rate", "hit_rate", max),
        ("energy-efficiency", "energy_efficiency_bits_per_j", max),
        ("cost", "power_w", min),
    ],
)
def test_the_verdict_is_on_the_objective_against_the_best_other(objective, metric, best):
    result = backtest(LOG, objective=objective, **SMALL)
    values = {policy: getattr(each, metric) for policy, each in result.policies.items()}
    learned, verdict = values.pop("learned"), result.verdict
    assert (verdict.metric, verdict.rival) == (metric, best(values, key=values.get))
    assert verdict.ratio.value == pytest.approx(learned / values[verdict.rival])
    assert verdict.ratio.low < verdict.ratio.value < verdict.ratio.high
    assert verdict.ahead == (verdict.ratio.low > 1 if best is max else verdict.ratio.high < 1)
    assert max(each.hit_rate for each in result.policies.values()) <= result.hindsight < 1


def test_a_plan_for_throughput_says_what_one_for_the_hit_rate_gives():
    other = backtest(LOG, objective="hit-rate", **SMALL)
    assert backtest(LOG, **SMALL).for_hit_rate.metrics == other.policies["learned"]
    assert other.for_hit_rate is None


@pytest.mark.parametrize("seed", range(20))
def test_no_plan_beats_hindsight(seed):
    random = np.random.default_rng(seed)
    weight, reach = random.random((3, 5)) ** 3, random.random((3, 3)).round(seed % 2)
    np.fill_diagonal(reach, 1)
    caches = [np.isin(range(5), pair) for pair in itertools.combinations(range(5), 2)]
    plans = np.array(list(itertools.product(caches, repeat=3)))
    missed = (1 - reach[None, :, :, None] * plans[:, None]).prod(axis=2)
    best = (weight * (1 - missed)).sum(axis=(1, 2)).max()
    user, file = np.indices(weight.shape).reshape(2, -1)
    assert best <= most_met(weight.ravel(), file, user, reach, np.ones(5), 2) <= 1.15 * best


def test_unseen_files_are_told_from_those_that_were_cut():
    """The past is A A A B B C. Then come A, C, C and the new D."""
    log = log_of([0] * 10, [0, 0, 2, 0, 1, 1, 0, 2, 2, 3], times=range(10))
    result = backtest(log, users=1, clusters=1, cache_size=1, files=2, min_events=1, holdout=0.4)
    assert (result.modelled_share, result.cut_share, result.unseen_share) == (0.25, 0.5, 0.25)
    assert result.hindsight == pytest.approx(0.5)


def noise(kind, scale=60_000):
    """Nobody has a taste, or watches anything twice."""
    random = np.random.default_rng(0)
    file = np.concatenate([random.permutation(150)[:20] for _ in range(60)])
    log = log_of(np.arange(60).repeat(20), file, weights=random.integers(1, 60, 1200) * scale)
    return replace(log, weight_kind=kind)


@pytest.mark.parametrize(("kind", "scale"), [("time", 60_000), ("unknown", 1), ("views", 0.01)])
def test_noise_shows_no_gain(kind, scale):
    result = backtest(noise(kind, scale), users=10, clusters=6, min_events=5)
    assert result.repeat_share == 0
    assert result.throughput_over_global["learned"].low < 1
    assert not result.verdict.ahead
    assert result.predicted["learned"].hit_rate < 1.5 * result.policies["learned"].hit_rate
    assert ("--weight-kind views" in " ".join(result.notes)) == (kind == "unknown")


def test_a_replay_of_watch_time_expects_no_repeats():
    log = noise("time")
    replay = LogReplay(log, clusters=1, users=1, files=150, epochs=2, seed=0)
    (member,) = replay.members(0)
    watched = [log.files[n] for n in log.file_index[log.user_index == log.users.index(member.user)]]
    assert replay.preferences(0, [member.user], 2)[0, np.isin(replay.files, watched)].sum() < 0.05


@pytest.mark.parametrize("split", ["2025-03-18", date(2025, 3, 18), "2025-03-18T02:00+02:00"])
def test_a_split_at_a_date(split):
    log = replace(LOG, times=MARCH_13 + np.arange(len(LOG.times)) % 6.0 * DAY)
    result = backtest(log, split=split, **SMALL)
    assert result.held_out_events == len(LOG.times) // 6
    assert (result.split, result.cut) == ("time", "2025-03-18T00:00:00+00:00")
    assert "from 2025-03-18 00:00:00 UTC" in result.notes[0]
    with pytest.raises(InputError, match="no events after it: the log runs from 2025-03-13"):
        backtest(log, split="2025-03-19")


def test_every_form_of_call_gives_the_same(tmp_path):
    rows = zip(LOG.user_index, LOG.file_index, LOG.times, strict=True)
    text = "".join(f"{LOG.users[user]},{LOG.files[file]},{time}\n" for user, file, time in rows)
    (tmp_path / "views.csv").write_text("user,file,timestamp\n" + text)
    (tmp_path / "office.csv").write_text("\n".join(["user", *LOG.users[:4]]))
    office = {"1": [Member(user) for user in LOG.users[:4]]}
    result = backtest(LOG, BacktestSettings(cache_size=2), members=office)
    by_path = backtest(str(tmp_path / "views.csv"), members=tmp_path / "office.csv", cache_size=2)
    mixed = backtest(LOG, BacktestSettings(cache_size=7), members=office, cache_size=np.int64(2))
    assert result.digest == by_path.digest == mixed.digest
    assert result.rows() == by_path.rows()
    with pytest.raises(InputError, match="unknown key 'user'"):
        backtest(LOG, user=5)


def test_a_solver_of_ones_own_makes_the_plans():
    def favourites(problem):
        return np.argsort(-problem.preferences, axis=1, kind="stable")[:, :2]

    result = backtest(LOG, solver=favourites, **SMALL)
    assert result.policies["learned"] == result.policies["selfish"]
    assert not result.verdict.ahead
    assert backtest(LOG, **SMALL).policies["global"] == result.policies["global"]


def test_equal_sizes_with_one_segment_a_file_change_nothing():
    options = {"users": 4, "clusters": 3, "min_events": 5}
    sized = backtest(LOG, sizes=dict.fromkeys(LOG.files, "3GB"), capacity="6GB", **options)
    plain = backtest(LOG, cache_size=2, **options)
    assert (sized.digest, sized.policies) == (plain.digest, plain.policies)


def test_with_sizes_the_hit_rate_is_a_share_of_bytes():
    """The past is B A A. Then come A of 30, B of 10, and a new file of 99."""
    log = log_of([0] * 6, [1, 0, 0, 0, 1, 2], times=range(6))
    sizes = {
        "sizes": dict(zip(log.files, [30, 10, 99], strict=True)),
        "capacity": 20,
        "segment": 10,
    }
    result = backtest(log, users=1, clusters=1, min_events=1, holdout=0.5, **sizes)
    assert result.policies["lru"].hit_rate == pytest.approx(20 / 139)
    assert result.hindsight == pytest.approx(20 / 139)
    assert result.settings.cache_size == 2
