"""An epoch of a live run with ten actors, against one bare Ray call to ten actors."""

import sys
import time

import numpy as np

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


def agree_over_bare_call():
    # The live run comes first, so that it has a Ray of its own, as it has for a user.
    with d2dcache.LiveRun(files=range(FILES)) as live:
        cluster = live.cluster("office")
        for user, weights in enumerate(np.random.default_rng(0).random((USERS, FILES)) ** 8):
            cluster.join(user, weights)
        with ray_cluster():
            import ray

            actors = [ray.remote(num_cpus=0)(Idle).remote() for _ in range(USERS)]
            bare = timed(lambda: ray.get([each.answer.remote() for each in actors], timeout=120))
            medians(WARM_UP, timed(cluster.agree), bare)
            agree, call = medians(TRIALS, timed(cluster.agree), bare)
    print(f"agree() {agree * 1e3:.1f} ms, a bare call {call * 1e3:.1f} ms", file=sys.stderr)
    return agree / call


def main():
    now, before = now_and_released("live", "agree_over_bare_call", trials=3)
    met = [
        check("agree() over a bare call", now, most=8),
        check("The same, over the release's", now / before, most=MOST_SLOWDOWN),
    ]
    sys.exit(not all(met))


if __name__ == "__main__":
    main()
