"""The replay: the rules' speed, a backtest's time and memory, and what `adaptive` costs.

python -m benchmarks.traffic [speed | time | memory | cores | replans | cost]

All but `speed` need D2DCACHE_DATA.
"""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np

import d2dcache
from benchmarks.released import now_and_released
from benchmarks.timing import check, medians, seconds
from d2dcache.cli import made_up

REQUESTS, FILES, CACHE_SIZE = 2_000_000, 100_000, 200
TWEETS = "movietweetings/ratings.dat"
REPLANS = {TWEETS: "6d", "movielens-small/ratings.csv": "153d", "nasa-1995/requests.csv": "21min"}
USUAL = {"split": "time", "min_events": 5, "clusters": 20, "link": 1, "transfer_price": 0.05}
# Each change of the usual options, with the most that a log and their mean may cost.
COST_LIMITS = [
    ({}, 1, 0.95),
    ({"transfer_price": 0}, None, 0.95),
    ({"transfer_price": 0.25}, 1.02, None),
    ({"prefetch_price": 1}, 1.02, None),
    ({"link": 0.5}, 1.02, None),
]
ORACLE_GENERAL = [("time", "<u4"), ("file", "<u8"), ("size", "<u4"), ("next", "<i8")]


def real_log(name):
    return Path(os.environ["D2DCACHE_DATA"], name)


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


def real_log_seconds():
    return seconds(lambda: d2dcache.backtest(real_log(TWEETS)), 1)[0]


def example_seconds():
    with tempfile.TemporaryDirectory() as folder:
        (log := Path(folder, "views.csv")).write_text(made_up.views())
        return seconds(lambda: d2dcache.backtest(log), 1)[0]


def backtest_time():
    met = []
    for name, function in ("MovieTweetings", real_log_seconds), ("The example", example_seconds):
        now, before = now_and_released("traffic", function.__name__, trials=3)
        label = f"{name}, over the release's time ({now:.1f} s, {before:.1f} s)"
        met.append(check(label, now / before, most=1.25))
    return met


def run_backtest(**options):
    """The wall time and the peak megabytes of a backtest of MovieTweetings in a new process."""
    call = f"d2dcache.backtest({str(real_log(TWEETS))!r}, **{options!r})"
    peak = "resource.getrusage(resource.RUSAGE_SELF).ru_maxrss"
    start = time.perf_counter()
    printed = subprocess.check_output(
        [sys.executable, "-c", f"import d2dcache, resource; {call}; print({peak})"]
    )
    return time.perf_counter() - start, int(printed) / 1000


def memory():
    few, many = (run_backtest(clusters=count)[1] for count in (100, 1000))
    label = f"Memory for ten times the clusters ({many:.0f} MB, {few:.0f} MB)"
    return [check(label, many / few, most=1.5)]


def cores():
    def wall_seconds(**backend):
        return run_backtest(clusters=1000, **backend)[0]

    one, two = medians(1, wall_seconds, partial(wall_seconds, backend="ray", cpus=2))
    return [check(f"Two cores over one process ({two:.0f} s, {one:.0f} s)", one / two, least=1.5)]


def replans():
    """Re-plans from a past that has grown by more than 60%, against those from one that has not."""

    def seconds_a_plan(holdout, replan):
        options = {"split": "time", "clusters": 1, "holdout": holdout}
        once, _ = seconds(lambda: d2dcache.backtest(real_log(TWEETS), **options), 1)
        often, result = seconds(
            lambda: d2dcache.backtest(real_log(TWEETS), replan=replan, **options), 1
        )
        return (often - once) / result.traffic.plans

    d2dcache.backtest(real_log(TWEETS), clusters=1)  # It loads the compiled code.
    grown, usual = seconds_a_plan(0.6, "1d"), seconds_a_plan(0.2, "8h")
    label = f"A re-plan with --holdout 0.6, over 0.2 ({grown:.2f} s, {usual:.2f} s)"
    return [check(label, grown / usual, most=2)]


def cost():
    met = []
    for change, most, most_mean in COST_LIMITS:
        print(change or "With the usual options")
        ratios = []
        for log, replan in REPLANS.items():
            traffic = d2dcache.backtest(real_log(log), replan=replan, **USUAL | change).traffic
            ratios.append(traffic.verdict.ratio.value)
            if most:
                met.append(check(f"  {log}: cost over the best rule's", ratios[-1], most=most))
            transfers = traffic.policies["adaptive"].transfers
            met.append(check(f"  {log}: transfers", transfers, most=1.2))
            print(f"    {traffic.verdict}\n    {traffic.rehearsed['adaptive']}")
            for name in (traffic.verdict.rival, "lru", "learned", "trending", "adaptive"):
                each = traffic.policies[name]
                print(
                    f"    {name:12} hit rate {each.hit_rate:.3f}, downloads {each.downloads:.3f}, "
                    f"transfers {each.transfers:.3f}, cost {each.cost:.3f}"
                    + (f", messages {each.messages:.1f}" if each.messages else "")
                )
        if most_mean:
            met.append(check("  The mean of the costs", statistics.mean(ratios), most=most_mean))
    return met


def main():
    parts = {"speed": speed, "time": backtest_time, "memory": memory, "cores": cores}
    parts |= {"replans": replans, "cost": cost}
    names = sys.argv[1:] or (parts if os.environ.get("D2DCACHE_DATA") else ["speed"])
    met = [each for name in names for each in parts[name]()]
    sys.exit(not all(met))


if __name__ == "__main__":
    main()
