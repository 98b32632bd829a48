"""What a contact trace costs, and what planning with one gains.

python -m benchmarks.contacts [scale [CONTACTS] | time | gain]

`time` and `gain` need D2DCACHE_DATA, with MovieTweetings and both traces of docs/movement.md.
"""

import itertools
import math
import os
import resource
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv

from benchmarks.large_log import in_a_new_process
from benchmarks.timing import check, seconds, verdict
from d2dcache import backtest
from d2dcache.inputs.loading import Inputs
from d2dcache.inputs.options import InputSettings
from d2dcache.planner import Settings
from d2dcache.runtime.warming import warm_up

CONTACTS, PEOPLE = 10_000_000, 300
MOST_TIME_RATIO, MOST_GIGABYTES, MOST_BACKTEST_RATIO = 12, 2, 5
MOST_COST = 1.02
SHOWN = ("lru", "shared-lfu", "adaptive", "learned", "selfish", "static")
TRACES = ("workplace-2015", "conference-2009")
LOG = "movietweetings/ratings.dat"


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


def real_backtest(trace=None, **options):
    data = Path(os.environ["D2DCACHE_DATA"])
    if trace:
        options |= {"contacts": data / trace / "contacts.dat.gz", "pair_users": True}
    return backtest(data / LOG, **options)


def backtest_time():
    warm_up("iterative", PEOPLE, 1000, math.inf)
    without, _ = seconds(real_backtest, 1)
    moving, _ = seconds(lambda: real_backtest(TRACES[0]), 1)
    is_met = moving <= MOST_BACKTEST_RATIO * without
    print(
        f"backtest of {TRACES[0]} {moving:.1f} s, without contacts {without:.1f} s: ratio "
        f"{moving / without:.1f}, target at most {MOST_BACKTEST_RATIO}: {verdict(is_met)}"
    )
    return is_met


def gain():
    """Where people move, `adaptive` must still keep up with the best rule."""
    print("trace, deadline: what lru saves over alone; costs; adaptive over the best rule")
    met = []
    for trace, deadline in itertools.product(TRACES, ("1h", "24h")):
        result = real_backtest(trace, deadline=deadline)
        policies, ratio = result.traffic.policies, result.traffic.verdict.ratio
        saving = policies["lru"].cost_over_alone
        costs = ", ".join(f"{name} {policies[name].cost:.3f}" for name in SHOWN)
        print(
            f"{trace} {deadline}: {1 - saving.value:.1%} ({1 - saving.high:.1%} to "
            f"{1 - saving.low:.1%}); {costs}; trust {result.contacts.trust:g}; "
            f"{result.traffic.requests} requests; recommended {result.traffic.recommended}"
        )
        met.append(check(f"  adaptive{ratio.interval_text()}", ratio.value, most=MOST_COST))
    return all(met)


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
