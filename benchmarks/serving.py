"""Requests in `run` and in live runs: against a bare LRU loop, across cores, and against a release.

python -m benchmarks.serving             all of it
python -m benchmarks.serving policies    one part: policies, cores, memory or play
"""

import sys
import time
from collections import defaultdict
from unittest.mock import patch

import numpy as np

import d2dcache
from benchmarks.released import released_figure
from benchmarks.scale import LOCAL, POOLED, measure
from benchmarks.timing import check, medians, seconds

USERS, FILES, SLOTS = 20, 1000, 10
LEAST_SHARES = {"plan": 0.21, "lru": 0.21, "adaptive": 0.05}
"""The least shares of the bare loop's speed. The usual simulator of cache networks has 0.10."""


def zipf_requests(count):
    random, weights = np.random.default_rng(0), np.arange(1, FILES + 1) ** -0.8
    files = random.choice(FILES, count, p=weights / weights.sum()).tolist()
    return list(zip(random.integers(USERS, size=count).tolist(), map(str, files), strict=True))


class BareCache:
    """The least that a device's LRU needs: its files, and an index that all devices share."""

    def __init__(self, user, index):
        self.user, self.index, self.files = user, index, {}
        self.others = set(range(USERS)) - {user}

    def add(self, file):
        self.files[file] = None
        self.index[file].add(self.user)

    def remove(self, file):
        del self.files[file]
        self.index[file].remove(self.user)

    def note(self, file):
        if file in self.files:
            self.files[file] = self.files.pop(file)
            return
        self.add(file)
        if len(self.files) > SLOTS:
            self.remove(next(iter(self.files)))


def bare_rate():
    """The requests a second of a loop that finds each holder, and counts and checks nothing."""
    requests, index = zipf_requests(300_000), defaultdict(set)
    caches = [BareCache(user, index) for user in range(USERS)]

    def play():
        for user, file in requests:
            cache = caches[user]
            if file not in cache.files:
                min(index[file] & cache.others, default=None)
            cache.note(file)

    return len(requests) / seconds(play, 1)[0]


def run_rate(policy, each=4000):
    """The requests a second of a whole local run in which this is the only policy."""
    with (
        patch("d2dcache.simulation.serving.ALWAYS_COMPARED", (policy,)),
        patch("d2dcache.simulation.results.traffic.YARDSTICK", policy),
    ):
        spent, result = seconds(
            lambda: d2dcache.run(users=USERS, requests=each, backend="local"), 1
        )
    return result.traffic.requests / spent


def policies():
    run_rate("adaptive", each=1)
    for policy, least in LEAST_SHARES.items():
        each = 1500 if policy == "adaptive" else 5000
        ours, bare = medians(3, lambda: run_rate(policy, each), bare_rate)  # noqa: B023
        name = f"{policy} over the bare loop ({ours:,.0f} and {bare:,.0f} a second)"
        yield check(name, ours / bare, least=least)


def cores():
    job = "--clusters", 16, "--users", USERS, "--requests", 2500
    one, two = medians(3, *(lambda how=how: measure(*job, *how).seconds for how in (LOCAL, POOLED)))
    yield check(f"Two cores over one process ({two:.1f} s, {one:.1f} s)", one / two, least=1.7)


def memory():
    def peak(clusters, requests):
        job = "--clusters", clusters, "--users", USERS, "--requests", requests
        return measure(*job, *POOLED, weighs=True).peak_bytes

    usual = peak(8, 1000)
    yield check("Memory for ten times the requests", peak(8, 10_000) / usual, most=1.5)
    yield check("Memory for ten times the clusters", peak(80, 1000) / usual, most=1.5)


def live_rate():
    """The requests a second of a pooled adaptive cluster: by `play`, or one by one without it."""
    with d2dcache.LiveRun(range(FILES), caching="adaptive", placement="pooled") as live:
        cluster = live.cluster("office")
        for user in range(USERS):
            cluster.join(user, np.arange(1, FILES + 1) ** -0.8, weight=1000)
        cluster.agree()
        can_play = hasattr(cluster, "play")
        requests, began = zipf_requests(40_000 if can_play else 500), time.perf_counter()
        if can_play:
            cluster.play(requests)
        else:
            for user, file in requests:
                cluster.members[user].request(file)
        return len(requests) / (time.perf_counter() - began)


def play():
    now, before = live_rate(), released_figure("serving", "live_rate")
    name = f"play over the release's request ({now:,.0f} and {before:,.0f} a second)"
    yield check(name, now / before, least=50)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (policies, cores, memory, play)}
    met = [each for name in sys.argv[1:] or parts for each in parts[name]()]
    sys.exit(not all(met))
