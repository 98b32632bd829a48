"""The replay in order of time: its speed, and what `adaptive` costs beside the best rule.

python -m benchmarks.traffic [speed | time | cost]

`time` and `cost` need D2DCACHE_DATA.
"""

import os
import statistics
import sys
import tempfile
from pathlib import Path

import numpy as np

import d2dcache
from benchmarks.released import now_and_released
from benchmarks.timing import check, medians, seconds

REQUESTS, FILES, CACHE_SIZE = 2_000_000, 100_000, 200
LOGS = {
    "movietweetings/ratings.dat": "6d",
    "movielens-small/ratings.csv": "153d",
    "nasa-1995/requests.csv": "21min",
}
MOST_MEAN_COST = {1: 0.98, 0.1: 0.91, 0: 0.77}
ORACLE_GENERAL = [("time", "<u4"), ("file", "<u8"), ("size", "<u4"), ("next", "<i8")]


def speed():
    """Each side starts from requests in its own binary form."""
    import libcachesim

    from d2dcache.studies.traffic.rules import RULES, RequestArrays, replay_rule
    from tests.studies.traffic.clusters import cluster_of

    def ours(file):
        arrays = RequestArrays.of(cluster_of(np.zeros(len(file)), file, 0, CACHE_SIZE))
        replay_rule(arrays, RULES["lru"])
        return lambda: seconds(lambda: replay_rule(arrays, RULES["lru"]), 1)[0]

    file = np.random.default_rng(0).zipf(1.1, REQUESTS) % FILES
    records = np.zeros(REQUESTS, ORACLE_GENERAL)
    records["file"], records["size"], records["next"] = file, 1, -1
    with tempfile.TemporaryDirectory() as folder:
        records.tofile(path := str(Path(folder, "requests.oracleGeneral.bin")))

        def theirs():
            reader = libcachesim.TraceReader(path, libcachesim.TraceType.ORACLE_GENERAL_TRACE)
            cache = libcachesim.LRU(CACHE_SIZE)
            return seconds(lambda: cache.process_trace(reader), 1)[0]

        whole, tenth, other = medians(7, ours(file), ours(file[: REQUESTS // 10]), theirs)
    rates = f"{REQUESTS / whole / 1e6:.1f} and {REQUESTS / other / 1e6:.1f} million a second"
    return [
        check(f"lru over libcachesim's ({rates})", other / whole, least=1),
        check("Time for ten times the requests", whole / tenth, most=12),
    ]


def default_backtest_seconds():
    log = Path(os.environ["D2DCACHE_DATA"], "movietweetings", "ratings.dat")
    return seconds(lambda: d2dcache.backtest(log), 1)[0]


def backtest_time():
    now, before = now_and_released("traffic", "default_backtest_seconds", trials=3)
    return [
        check(
            f"A default backtest over the release's ({now:.1f} s, {before:.1f} s)",
            now / before,
            most=1.6,
        )
    ]


def cost():
    met = []
    for price, most_mean in MOST_MEAN_COST.items():
        ratios = []
        for log, replan in LOGS.items():
            options = {
                "split": "time",
                "min_events": 5,
                "clusters": 20,
                "link": 1,
                "replan": replan,
            }
            path = Path(os.environ["D2DCACHE_DATA"], log)
            traffic = d2dcache.backtest(path, prefetch_price=price, **options).traffic
            ratios.append(traffic.verdict.ratio.value)
            met.append(check(f"{log} at price {price}", ratios[-1], most=1.01))
            for name in (traffic.verdict.rival, "lru", "learned", "trending", "adaptive"):
                each = traffic.policies[name]
                sent = f"downloads {each.downloads:.3f}, cost {each.cost:.3f}"
                print(f"    {name:12} hit rate {each.hit_rate:.3f}, {sent}")
        met.append(check(f"Their mean at price {price}", statistics.mean(ratios), most=most_mean))
    return met


def main():
    parts = {"speed": speed, "time": backtest_time, "cost": cost}
    names = sys.argv[1:] or (parts if os.environ.get("D2DCACHE_DATA") else ["speed"])
    met = [each for name in names for each in parts[name]()]
    sys.exit(not all(met))


if __name__ == "__main__":
    main()
