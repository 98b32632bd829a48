"""An epoch of a live run with ten actors, against one bare Ray call to ten actors."""

import sys
import time

import numpy as np

import d2dcache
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


def main():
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
    name = f"agree() over a bare call ({agree * 1e3:.1f} ms, {call * 1e3:.1f} ms)"
    sys.exit(not check(name, agree / call, most=8))


if __name__ == "__main__":
    main()
