"""Reading and fitting a log of ten million rows, against one of a million.

python -m benchmarks.large_log [ROWS]
"""

import multiprocessing
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv

from benchmarks.timing import verdict
from d2dcache.demand import LogReplay, read_log

ROWS = 10_000_000
MOST_TIME_RATIO = 12
MOST_GIGABYTES = 2


def write_log(path, rows):
    """A user for every 50 rows and a file for every 200, in 16 genres, over a year."""
    random = np.random.default_rng(0)
    user = (random.random(rows) ** 2 * (rows // 50)).astype(np.int32)
    genre = (user + random.geometric(0.6, rows)) % 16
    rank = ((rows // 3200 + 1) ** random.random(rows)).astype(np.int32)
    times = 1_600_000_000 + random.integers(31_536_000, size=rows)
    table = pa.table({"user_id": user, "item_id": rank * 16 + genre, "timestamp": times})
    pyarrow.csv.write_csv(table, path)


def read_and_fit(path):
    """Seconds to read, seconds to fit, and the process's peak gigabytes."""
    start = time.perf_counter()
    log = read_log(path)
    read = time.perf_counter()
    LogReplay(log, clusters=10, users=20, files=1000, epochs=1, seed=0)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    peak_bytes = peak if sys.platform == "darwin" else peak * 1024
    return read - start, time.perf_counter() - read, peak_bytes / 1e9


def in_a_new_process(function, *arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(function, *arguments).result()


def main():
    most_rows = int(sys.argv[1]) if len(sys.argv) > 1 else ROWS
    print(f"{'rows':>12} {'read s':>8} {'fit s':>8} {'peak GB':>8}")
    seconds = []
    with tempfile.TemporaryDirectory() as folder:
        for rows in (most_rows // 10, most_rows):
            path = Path(folder, "log.csv")
            in_a_new_process(write_log, path, rows)
            reading, fitting, gigabytes = in_a_new_process(read_and_fit, path)
            print(f"{rows:12,} {reading:8.1f} {fitting:8.1f} {gigabytes:8.2f}", flush=True)
            seconds.append(reading + fitting)
    ratio = seconds[1] / seconds[0]
    is_linear, is_small = ratio <= MOST_TIME_RATIO, gigabytes < MOST_GIGABYTES
    print(f"time ratio {ratio:.1f}, target at most {MOST_TIME_RATIO}: {verdict(is_linear)}")
    print(f"peak {gigabytes:.2f} GB, target under {MOST_GIGABYTES}: {verdict(is_small)}")
    sys.exit(0 if is_linear and is_small else 1)


if __name__ == "__main__":
    main()
