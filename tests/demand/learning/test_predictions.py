"""The estimator `learned` finds whichever habit a log has."""

from dataclasses import replace

import numpy as np
import pytest

from d2dcache.demand import LogReplay, read_log
from tests.demand.learning.predictions import top_hit_rates
from tests.demand.viewing import log_of, play_counts, tasteless_log, viewing_log

HABITS = {
    "no repeats": (lambda: viewing_log(80, 250), "popular and unseen"),
    "some repeats": (lambda: viewing_log(80, 250, repeats=0.4), "counts"),
    "mostly repeats": (lambda: viewing_log(80, 250, repeats=0.85), "counts"),
    "recent repeats": (lambda: viewing_log(80, 250, repeats=0.7, memory=4), "last"),
    "play counts": (lambda: play_counts(viewing_log(80, 250, repeats=0.85)), "counts"),
    "no tastes": (lambda: tasteless_log(80, 250), "popular"),
}


@pytest.mark.parametrize("habit", HABITS)
def test_learned_matches_whichever_fixed_rule_suits_the_log(habit):
    make, best_rule = HABITS[habit]
    rates, expected = top_hit_rates(make())
    assert max(rates.keys() - {"learned"}, key=rates.get) == best_rule
    assert rates["learned"] >= 0.95 * rates[best_rule]
    assert expected == pytest.approx(rates["learned"], rel=0.3)


@pytest.mark.parametrize(
    ("path", "split"),
    [("movietweetings/ratings.dat", "time"), ("movielens-small/ratings.csv", "per-user")],
)
def test_learned_beats_every_fixed_rule_on_real_logs(data_folder, path, split):
    rates, _ = top_hit_rates(read_log(data_folder / path), split)
    assert rates.pop("learned") > 1.2 * max(rates.values())


def test_learned_finds_the_next_episode():
    random = np.random.default_rng(0)
    user = np.repeat(np.arange(80), 25)
    episode = (random.integers(200, size=80)[user] + np.tile(np.arange(25), 80)) % 200
    log = log_of(user, random.permutation(200)[episode], times=range(len(user)))
    assert top_hit_rates(log, "per-user")[0]["learned"] > 0.9


def test_learned_follows_fading_popularity():
    rates, _ = top_hit_rates(viewing_log(80, 300, events=30, life=0.05))
    assert rates.pop("learned") > 2 * max(rates.values())


def test_watch_time_is_not_taken_for_repeats():
    random = np.random.default_rng(0)
    file = np.concatenate([random.permutation(150)[:20] for _ in range(60)])
    log = log_of(np.arange(60).repeat(20), file, weights=random.integers(1, 60, 1200) * 60_000)
    log = replace(log, weight_kind="time")
    replay = LogReplay(log, clusters=1, users=1, files=150, epochs=2, seed=0)
    (member,) = replay.members(0)
    watched = [log.files[n] for n in log.file_index[log.user_index == log.users.index(member.user)]]
    assert replay.preferences(0, [member.user], 2)[0, np.isin(replay.files, watched)].sum() < 0.05
