"""Pooled runs against their solves alone, and against ten times the users.

python -m benchmarks.scale            the targets, with and without a journal
python -m benchmarks.scale record -- --clusters 50000 --users 20    one run, of any size
"""

import json
import multiprocessing
import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import psutil

from d2dcache.planner import solve
from d2dcache.simulation import Scenario
from d2dcache.simulation.scenarios.inputs import load_scenario

CORES = 2
USERS = 20
EPOCHS = 3
CLUSTERS = 500
GB = 1e9
REPEATS = 3
SAMPLE_SECONDS = 2  # A sample of the memory takes some 60 ms from the run.


@dataclass
class Measured:
    summary: dict
    peak_bytes: float
    driver_cpu_seconds: float
    journal_bytes: int
    stolen_share: float
    """Of the cores' time, what a virtual machine's host gave to others. It spoils any ratio."""

    @property
    def seconds(self) -> float:
        return self.summary["seconds"]["planning"]

    def __str__(self) -> str:
        return (
            f"{self.summary['agents']:>9,} users: planning {self.seconds:7.1f} s, start-up "
            f"{self.summary['seconds']['startup']:4.1f} s, peak {self.peak_bytes / GB:.2f} GB, "
            f"driver {self.driver_cpu_seconds:5.1f} core-s, "
            f"journal {self.journal_bytes / GB:.2f} GB, "
            f"{self.summary['epochs_committed']:,} epochs committed, "
            f"{self.stolen_share:.0%} of the time stolen"
        )


def measure_run(*options: object) -> Measured:
    """Memory is the proportional set size of the command and all that it starts."""
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "d2dcache", "run", "--out", folder, *map(str, options)]
        driver = psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        peak = cpu_seconds = 0.0
        psutil.cpu_times_percent()
        while driver.poll() is None:
            with suppress(psutil.Error):
                processes = [driver, *driver.children(recursive=True)]
                peak = max(peak, sum(each.memory_full_info().pss for each in processes))
                cpu_seconds = sum(driver.cpu_times()[:2])
            time.sleep(SAMPLE_SECONDS)
        stolen = getattr(psutil.cpu_times_percent(), "steal", 0) / 100
        if driver.returncode:
            sys.exit(f"exit {driver.returncode} from: {' '.join(command)}")
        journal_bytes = sum(path.stat().st_size for path in Path(folder).glob("journal*"))
        summary = json.loads(Path(folder, "summary.json").read_text())
    return Measured(summary, peak, cpu_seconds, journal_bytes, stolen)


def measure_pooled(clusters: int, journal: bool) -> Measured:
    measured = measure_run(
        *("--placement", "pooled", "--cpus", CORES, "--journal" if journal else "--no-journal"),
        *("--clusters", clusters, "--users", USERS, "--epochs", EPOCHS),
    )
    print(measured, flush=True)
    return measured


def solve_share(core: int) -> float:
    """Seconds that one core spends in `solve` on its share of the run's very problems."""
    loaded = load_scenario(Scenario(clusters=CLUSTERS, users=USERS, epochs=EPOCHS))
    solve(loaded.sample_problem())
    seconds = 0.0
    for cluster in range(core, CLUSTERS, CORES):
        users = loaded.roster(cluster).users
        for epoch in range(1, EPOCHS + 1):
            problem = loaded.scenario.problem(loaded.source.preferences(cluster, users, epoch))
            for _ in users:
                own_copy = replace(problem)
                started = time.perf_counter()
                solve(own_copy)
                seconds += time.perf_counter() - started
    return seconds


def solves_alone() -> float:
    with multiprocessing.get_context("spawn").Pool(CORES) as pool:
        seconds = max(pool.map(solve_share, range(CORES), chunksize=1))
    print(f"{CLUSTERS * USERS:>9,} users: their solves alone take {seconds:.2f} s", flush=True)
    return seconds


def check(name: str, figure: float, most: float) -> bool:
    print(f"{name:<58}{figure:6.2f}   at most {most:<4g} {'ok' if figure <= most else 'MISSED'}")
    return figure <= most


def main() -> None:
    if sys.argv[1:2] == ["record"]:
        print(measure_run(*sys.argv[3:]))
        return
    met = []
    for journal in (True, False):
        print(f"\nJournal {'on' if journal else 'off'}; of {REPEATS} small runs, the median counts")
        pairs = [(solves_alone(), measure_pooled(CLUSTERS, journal)) for _ in range(REPEATS)]
        solves = statistics.median(seconds for seconds, _ in pairs)
        small = sorted((run for _, run in pairs), key=lambda run: run.seconds)[REPEATS // 2]
        large = measure_pooled(10 * CLUSTERS, journal)
        met += [
            check("Planning time over the solves alone", small.seconds / solves, 4),
            check("Memory of all processes, GB", small.peak_bytes / GB, 3),
            check("Time for ten times the users", large.seconds / small.seconds, 11),
            check("Memory for ten times the users", large.peak_bytes / small.peak_bytes, 1.5),
        ]
    sys.exit(0 if all(met) else 1)


if __name__ == "__main__":
    main()
