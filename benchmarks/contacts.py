"""What a contact trace costs, and what planning with one gains.

python -m benchmarks.contacts [scale [CONTACTS] | time | gain]

`time` and `gain` need D2DCACHE_DATA, with both logs and both traces of docs/movement.md.
"""

import itertools
import math
import os
import resource
import statistics
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv

from benchmarks.large_log import in_a_new_process
from benchmarks.timing import seconds, verdict
from d2dcache import backtest
from d2dcache.inputs.loading import Inputs
from d2dcache.inputs.options import InputSettings
from d2dcache.planner import Settings
from d2dcache.runtime.warming import warm_up

CONTACTS, PEOPLE = 10_000_000, 300
MOST_TIME_RATIO, MOST_GIGABYTES, MOST_BACKTEST_RATIO = 12, 2, 5
LEAST_GAIN, LEAST_MEAN_GAIN = 0.99, 1.03
TRACES = ("workplace-2015", "conference-2009")
LOGS = {"MovieTweetings": "movietweetings/ratings.dat", "MovieLens": "movielens-small/ratings.csv"}


def write_trace(path, contacts):
    """A thousand contacts an hour, mostly among near colleagues, in no order."""
    random = np.random.default_rng(0)
    one = random.integers(PEOPLE, size=contacts)
    other = (one + 1 + (random.random(contacts) ** 4 * (PEOPLE - 1)).astype(int)) % PEOPLE
    start = 1_600_000_000 + random.integers(contacts * 3.6, size=contacts)
    end = start + random.geometric(1 / 60, contacts)
    pyarrow.csv.write_csv(pa.table({"a": one, "b": other, "start": start, "end": end}), path)


def read_and_link(path):
    """Processor seconds to read and to calibrate, and the process's peak gigabytes."""
    warm_up("iterative", PEOPLE, 100, math.inf)
    tastes = np.random.default_rng(0).dirichlet(np.full(100, 0.1), PEOPLE)
    start = time.process_time()
    movement = Inputs(InputSettings(contacts=path)).movement()
    read = time.process_time()
    movement.linked(Settings(cache_size=2).problem(tastes), movement.contacts.people)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    peak_bytes = peak if sys.platform == "darwin" else peak * 1024
    return read - start, time.process_time() - read, peak_bytes / 1e9


def scale(most=CONTACTS):
    print(f"{'contacts':>12} {'read s':>8} {'links s':>8} {'peak GB':>8}")
    totals = []
    with tempfile.TemporaryDirectory() as folder:
        for contacts in (int(most) // 10, int(most)):
            path = Path(folder, "trace.csv")
            in_a_new_process(write_trace, path, contacts)
            reading, linking, gigabytes = in_a_new_process(read_and_link, path)
            print(f"{contacts:12,} {reading:8.1f} {linking:8.1f} {gigabytes:8.2f}", flush=True)
            totals.append(reading + linking)
    ratio = totals[1] / totals[0]
    is_linear, is_small = ratio <= MOST_TIME_RATIO, gigabytes < MOST_GIGABYTES
    print(f"time ratio {ratio:.1f}, target at most {MOST_TIME_RATIO}: {verdict(is_linear)}")
    print(f"peak {gigabytes:.2f} GB, target under {MOST_GIGABYTES}: {verdict(is_small)}")
    return is_linear and is_small


def real_backtest(log, trace=None, **options):
    data = Path(os.environ["D2DCACHE_DATA"])
    if trace:
        options |= {"contacts": data / trace / "contacts.dat.gz", "pair_users": True}
    return backtest(data / LOGS[log], **options)


def backtest_time():
    warm_up("iterative", PEOPLE, 1000, math.inf)
    without, _ = seconds(lambda: real_backtest("MovieTweetings"), 1)
    moving, _ = seconds(lambda: real_backtest("MovieTweetings", TRACES[0]), 1)
    is_met = moving <= MOST_BACKTEST_RATIO * without
    print(
        f"backtest of {TRACES[0]} {moving:.1f} s, without contacts {without:.1f} s: ratio "
        f"{moving / without:.1f}, target at most {MOST_BACKTEST_RATIO}: {verdict(is_met)}"
    )
    return is_met


def gain():
    print("trace, deadline, log: hit rate of selfish; learned and static over it; trust")
    gains = []
    for trace, deadline, log in itertools.product(TRACES, ("1h", "24h"), LOGS):
        result = real_backtest(log, trace, deadline=deadline)
        rates = {policy: metrics.hit_rate for policy, metrics in result.policies.items()}
        gains.append(rates["learned"] / rates["selfish"])
        ratio = result.verdict.ratio
        print(
            f"{trace:16} {deadline:4} {log:15} {rates['selfish']:.3f} {gains[-1]:.3f} "
            f"{rates['static'] / rates['selfish']:.2f} {result.contacts.trust:.2f}  over "
            f"{result.verdict.rival}: {ratio.low:.2f} to {ratio.high:.2f}",
            flush=True,
        )
    is_met = min(gains) >= LEAST_GAIN and statistics.mean(gains) >= LEAST_MEAN_GAIN
    print(
        f"least {min(gains):.3f} and mean {statistics.mean(gains):.3f}, targets {LEAST_GAIN} and "
        f"{LEAST_MEAN_GAIN}: {verdict(is_met)}"
    )
    return is_met


def main():
    parts = {"scale": scale, "time": backtest_time, "gain": gain}
    if len(sys.argv) > 1:
        met = [parts[sys.argv[1]](*sys.argv[2:])]
    elif os.environ.get("D2DCACHE_DATA"):
        met = [part() for part in parts.values()]
    else:
        print("D2DCACHE_DATA is not set, so the real traces are left out")
        met = [scale()]
    sys.exit(0 if all(met) else 1)


if __name__ == "__main__":
    main()
