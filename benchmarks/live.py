"""A live run: its epochs and requests against a bare Ray call, and whether it grows or slows."""

import sys
import time

import numpy as np
import psutil

import d2dcache
from benchmarks.released import MOST_SLOWDOWN, now_and_released
from benchmarks.timing import check, medians
from d2dcache.simulation.ray_cluster import ray_cluster

USERS = 10
FILES = 1000
WARM_UP, TRIALS = 20, 100


class Idle:
    def answer(self):
        pass


def timed(work):
    def seconds():
        start = time.perf_counter()
        work()
        return time.perf_counter() - start

    return seconds


def over_bare_call(name, work_in, **options):
    """The time of some work in a cluster of ten actors, over that of one call to ten idle ones."""
    # The live run comes first, so that it has a Ray of its own, as it has for a user.
    with d2dcache.LiveRun(files=range(FILES), **options) as live:
        cluster = live.cluster("office")
        for user, weights in enumerate(np.random.default_rng(0).random((USERS, FILES)) ** 8):
            cluster.join(user, weights)
        work = work_in(cluster)
        with ray_cluster():
            import ray

            actors = [ray.remote(num_cpus=0)(Idle).remote() for _ in range(USERS)]
            bare = timed(lambda: ray.get([each.answer.remote() for each in actors], timeout=120))
            medians(WARM_UP, work, bare)
            ours, call = medians(TRIALS, work, bare)
    print(f"{name} {ours * 1e3:.1f} ms, a bare call {call * 1e3:.1f} ms", file=sys.stderr)
    return ours / call


def agree_over_bare_call():
    return over_bare_call("agree()", lambda cluster: timed(cluster.agree))


def request_over_bare_call(caching):
    def neighbour_hits(cluster):
        devices, random = list(cluster.members.values()), np.random.default_rng(0)
        for device in devices:  # All want the same files, so that most are at a neighbour's.
            device.update(np.arange(FILES) < 10 * USERS, weight=100)
        cluster.agree()

        def seconds():
            for _ in range(100):
                asker, file = devices[random.integers(USERS)], random.integers(10 * USERS)
                start = time.perf_counter()
                if asker.request(file).source == "neighbour":
                    return time.perf_counter() - start
            raise RuntimeError("no neighbour met a request")

        return seconds

    return over_bare_call(f"request() under {caching}", neighbour_hits, caching=caching, link=1)


def memory_after_requests():
    """The memory after 100,000 requests for ever new files, over that after 20,000."""
    resident = []
    with d2dcache.LiveRun(files=range(FILES), backend="local", caching="adaptive") as live:
        cluster = live.cluster("office")
        devices = [cluster.join(user, np.ones(FILES)) for user in range(USERS)]
        cluster.agree()
        for number in range(1, 100_001):
            devices[number % USERS].request(f"new-{number}")
            if number in (20_000, 100_000):
                resident.append(psutil.Process().memory_info().rss / 2**20)
    print("{:.1f} MiB after 20,000 requests, {:.1f} after all".format(*resident), file=sys.stderr)
    return resident[1] / resident[0]


def memory_after_departures():
    """The memory after 1,500 users have come and gone, over that after 300."""
    weights, resident = np.random.default_rng(0).random(20_000), []
    with d2dcache.LiveRun(files=range(len(weights)), backend="local") as live:
        cluster = live.cluster("cafe")
        for user in range(1, 1501):
            cluster.join(user, weights).leave()
            if user in (300, 1500):
                resident.append(psutil.Process().memory_info().rss / 2**20)
    print("{:.1f} MiB after 300 users, {:.1f} after 1,500".format(*resident), file=sys.stderr)
    return resident[1] / resident[0]


def call_among_many_clusters():
    """An update among 2,000 clusters, over one in a single cluster."""
    small = {"files": range(20), "cache_size": 2, "backend": "local"}
    with d2dcache.LiveRun(**small) as many, d2dcache.LiveRun(**small) as one:
        crowded, *_ = [many.cluster(each).join("ann", np.ones(20)) for each in range(2000)]
        alone = one.cluster(0).join("ann", np.ones(20))
        times = medians(500, timed(crowded.update), timed(alone.update))
    print(f"update() {times[0] * 1e3:.2f} ms, alone {times[1] * 1e3:.2f} ms", file=sys.stderr)
    return times[0] / times[1]


def main():
    now, before = now_and_released("live", "agree_over_bare_call", trials=3)
    met = [
        check("Memory after 100,000 requests, over 20,000", memory_after_requests(), most=1.05),
        *(
            check(
                f"A neighbour's hit ({each}) over a bare call", request_over_bare_call(each), most=3
            )
            for each in ("plan", "adaptive")
        ),
        check("Memory after 1,500 departures, over 300", memory_after_departures(), most=1.05),
        check("A call among 2,000 clusters, over one", call_among_many_clusters(), most=1.2),
        check("agree() over a bare call", now, most=8),
        check("The same, over the release's", now / before, most=MOST_SLOWDOWN),
    ]
    sys.exit(not all(met))


if __name__ == "__main__":
    main()
