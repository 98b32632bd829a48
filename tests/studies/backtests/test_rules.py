"""The rules and Belady's bound, against a known answer, a naive twin and libcachesim."""

import functools
import itertools

import numpy as np
import pytest

from d2dcache.agents.policies import PHONE_RULES, built_in_policy
from d2dcache.agents.totals import Prices
from d2dcache.studies.backtests.bound import fewest_downloads
from d2dcache.studies.backtests.contenders import YARDSTICKS, Contender
from d2dcache.studies.backtests.play import ClusterPlay, PlayTerms
from tests.studies.backtests.clusters import cluster_of, naive_replay, random_cluster

RULES = [*PHONE_RULES, *YARDSTICKS]


def replay(cluster, rule):
    """Each request's holder by its row, or -1, and the total size of what was passed."""
    on_devices = {rule: Contender(built_in_policy(rule))} if rule in PHONE_RULES else {}
    terms = PlayTerms(on_devices, [] if on_devices else [rule], Prices(), True, np.array([np.inf]))
    play = ClusterPlay(cluster, terms)
    play.serve(*cluster.timeline.plan_moments(np.inf))
    holders, periods = play.records[rule]
    rows = [-1 if each is None else cluster.ids.index(each) for each in holders]
    return rows, periods[0].transfers - periods[0].neighbour_hits


def hits(cluster, rule):
    return [holder >= 0 for holder in replay(cluster, rule)[0]]


def test_the_known_answer():
    words = "aA aA aA aB bC bC bD bD bD bA aC aA bE aD aA bC aB bE aC bA aD bB".split()  # noqa: SIM905
    user, file = zip(*(("ab".index(u), "ABCDE".index(f)) for u, f in words), strict=True)
    expected = {"lru": 4, "fifo": 4, "lfu": 5, "shared-lru": 6}
    assert {rule: sum(hits(cluster_of(user, file, 10, 2), rule)) for rule in expected} == expected


@pytest.mark.parametrize("rule", [name for name in RULES if name != "random"])
def test_a_rule_equals_its_naive_twin(rule):
    for seed in range(60):
        cluster = random_cluster(seed)
        assert replay(cluster, rule) == naive_replay(cluster, rule), seed


def test_a_hash_spreads_the_files_evenly_and_each_one_kept_elsewhere_is_a_pass():
    cluster = cluster_of([0] * 4000, np.arange(4000) % 2000, 0, 2000, members=4)
    holders, passed = replay(cluster, "hashed-lru")
    held = np.bincount(holders[2000:])
    assert held == pytest.approx([500] * 4, rel=0.12)
    assert passed == 2000 - held[0]


def test_random_drops_any_file():
    # A loop over one file too many never hits under lru, and about half the time under random.
    cluster = cluster_of([0] * 4000, np.arange(4000) % 4, 4, 3)
    assert (np.mean(hits(cluster, "lru")), np.mean(hits(cluster, "random"))) == pytest.approx(
        (0, 0.5), abs=0.03
    )


@pytest.mark.parametrize("has_sizes", [False, True])
@pytest.mark.parametrize("rule", ["lru", "fifo"])
def test_one_user_equals_libcachesim(rule, has_sizes):
    libcachesim = pytest.importorskip("libcachesim")
    random = np.random.default_rng(0)
    file = random.zipf(1.2, 3000) % 300
    size = random.integers(1, 9, 300) if has_sizes else np.ones(300, dtype=int)
    cache = getattr(libcachesim, rule.upper())(40)
    theirs = [
        cache.get(libcachesim.Request(obj_id=each, obj_size=size.item(each)))
        for each in file.tolist()
    ]
    assert hits(cluster_of([0] * len(file), file, 0, 40, size=size), rule) == theirs


def test_no_rule_sends_less_than_the_bound():
    for seed in range(60):
        cluster = random_cluster(seed)
        size = cluster.timeline.size[cluster.file[cluster.first :]]
        least = min(size[~np.array(hits(cluster, rule), bool)].sum() for rule in RULES)
        assert fewest_downloads(cluster) <= least + 1e-9


@pytest.mark.parametrize("seed", range(8))
def test_the_bound_is_the_best_of_all_schedules(seed):
    files = np.random.default_rng(seed).integers(5, size=14).tolist()

    @functools.cache
    def fewest(index, held):
        if index == len(files):
            return 0
        both = held | {files[index]}
        kept = itertools.combinations(both, min(2, len(both)))
        return (files[index] not in held) + min(fewest(index + 1, frozenset(each)) for each in kept)

    assert fewest_downloads(cluster_of([0] * 14, files, 0, 2)) == fewest(0, frozenset())
