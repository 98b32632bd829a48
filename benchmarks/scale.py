"""Many clusters: two cores against one, against the solves alone, and against the last release.

python -m benchmarks.scale                                          the ratios
python -m benchmarks.scale record -- --clusters 50000 --users 20    one run, of any size
"""

import json
import multiprocessing
import os
import statistics
import subprocess
import sys
import tempfile
import threading
import time
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import psutil

from benchmarks.released import MOST_SLOWDOWN, released_environment
from benchmarks.timing import check
from d2dcache.planner import solve
from d2dcache.simulation import Scenario
from d2dcache.simulation.scenarios.inputs import load_scenario

CORES = 2
USERS = 20
EPOCHS = 3
CLUSTERS = 500
TRIALS = 3
GB = 1e9
SAMPLE_SECONDS = 1
POOLED = "--placement", "pooled", "--cpus", CORES
LOCAL = "--backend", "local"
ROLES = {"AgentActor": "hosts", "CoordinatorActor": "stations", "RadioActor": "radios"}


@dataclass
class Measured:
    summary: dict
    peak_bytes: float
    """The proportional set size of the command and all that it starts."""
    cpu_seconds: Counter
    """The processor time of each kind of process, from the first report of progress to the last."""
    journal_bytes: int
    stolen_share: float
    """The share of the cores' time that a virtual machine's host gave away. It spoils any ratio."""

    @property
    def seconds(self):
        return self.summary["seconds"]["planning"]

    def percent(self, role):
        return 100 * self.cpu_seconds[role] / (self.cpu_seconds.total() or 1)

    def __str__(self):
        shares = ", ".join(f"{role} {self.percent(role):.1f}%" for role in sorted(self.cpu_seconds))
        peak = f"peak {self.peak_bytes / GB:.2f} GB, " if self.peak_bytes else ""
        return (
            f"{self.summary['agents']:>9,} users, {self.summary['placement']}: planning "
            f"{self.seconds:.1f} s, start-up {self.summary['seconds']['startup']:.1f} s, {peak}"
            f"journal {self.journal_bytes / GB:.2f} GB, "
            f"{self.stolen_share:.0%} stolen; {shares}"
        )


def cpu_by_role(command):
    """The driver is the command and its child, which relays its calls to Ray."""
    seconds, driver = Counter(), [command, *command.children()]
    for process in (command, *command.children(recursive=True)):
        with suppress(psutil.Error):
            title = " ".join(process.cmdline()[:1])
            role = next((role for name, role in ROLES.items() if name in title), "Ray")
            seconds["driver" if process in driver else role] += sum(process.cpu_times()[:2])
    return seconds


def measure(*options, environment=None, weighs=False):
    """`weighs` samples the memory, which takes time from a run that has no core to spare."""
    with tempfile.TemporaryDirectory() as folder:
        words = [sys.executable, "-m", "d2dcache", "run", "--out", folder, *map(str, options)]
        psutil.cpu_times_percent()
        command = psutil.Popen(
            words, env=environment, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True
        )
        memory, cpu, ended = [0], [], threading.Event()

        def sample_memory():
            while weighs and not ended.wait(SAMPLE_SECONDS):
                with suppress(psutil.Error):
                    processes = [command, *command.children(recursive=True)]
                    memory.append(sum(each.memory_full_info().pss for each in processes))

        threading.Thread(target=sample_memory, daemon=True).start()
        for line in command.stderr:
            if line.startswith("Epochs: ") and len({*line.split()[1].split("/")}) > 1:
                cpu.append(cpu_by_role(command))
        ended.set()
        stolen = getattr(psutil.cpu_times_percent(), "steal", 0) / 100
        if command.wait():
            sys.exit(f"exit {command.returncode} from: {' '.join(words)}\n{line}")
        journal_bytes = sum(path.stat().st_size for path in Path(folder).glob("journal*"))
        summary = json.loads(Path(folder, "summary.json").read_text())
    spent = cpu[-1] - cpu[0] if cpu else Counter()
    measured = Measured(summary, max(memory), spent, journal_bytes, stolen)
    print("released" if environment else "now     ", measured, flush=True)
    return measured


def measure_clusters(clusters, *options, **how):
    """Measure the agreement alone, which is all that the release does."""
    if "environment" not in how or how["environment"] is None:
        options += "--requests", 0
    size = "--clusters", clusters, "--users", USERS, "--epochs", EPOCHS
    return measure(*size, *options, **how)


def solve_share(core):
    """Seconds that one core spends in `solve` on its share of the run's very problems."""
    loaded, _ = load_scenario(Scenario(clusters=CLUSTERS, users=USERS, epochs=EPOCHS))
    loaded.time_solver()
    seconds = 0.0
    for cluster in range(core, CLUSTERS, CORES):
        users = loaded.enrolment(cluster).users
        for epoch in range(1, EPOCHS + 1):
            problem = loaded.scenario.problem(loaded.source.preferences(cluster, users, epoch))
            for _ in users:
                own_copy = replace(problem)
                started = time.perf_counter()
                solve(own_copy)
                seconds += time.perf_counter() - started
    return seconds


def solves_alone():
    with multiprocessing.get_context("spawn").Pool(CORES) as pool:
        seconds = max(pool.map(solve_share, range(CORES), chunksize=1))
    print(f"Their solves alone take {seconds:.2f} s on {CORES} cores", flush=True)
    return seconds


def main():
    if sys.argv[1:2] == ["record"]:
        measure(*sys.argv[3:], weighs=True)
        return
    released = released_environment()
    for environment in (released, None):  # It fills the compiler's caches.
        measure_clusters(10, *LOCAL, environment=environment)
    trials = [
        (
            measure_clusters(CLUSTERS, *POOLED),
            measure_clusters(CLUSTERS, *LOCAL),
            measure_clusters(CLUSTERS, *LOCAL, environment=released),
            measure_clusters(CLUSTERS, *POOLED, environment=released),
            solves_alone(),
        )
        for _ in range(TRIALS)
    ]
    *runs, solves = zip(*trials, strict=True)
    times = (statistics.median(run.seconds for run in each) for each in runs)
    pooled, local, local_before, pooled_before = times
    digests = {run.summary["digest"] for each in runs for run in each}
    small = measure_clusters(CLUSTERS, *POOLED, weighs=True)
    memory_before = measure_clusters(
        CLUSTERS, *POOLED, environment=released, weighs=True
    ).peak_bytes
    large = measure_clusters(10 * CLUSTERS, *POOLED, weighs=True)
    at_60_000 = measure_clusters(6 * CLUSTERS, *POOLED)
    met = [
        check("Distinct digests of all these runs, the release's included", len(digests), most=1),
        check("Speed pooled on two cores, over local", local / pooled, least=1.4),
        check("Time local, over the release's", local / local_before, most=MOST_SLOWDOWN),
        check("Time pooled, over the release's", pooled / pooled_before, most=MOST_SLOWDOWN),
        check("Time pooled, over its solves alone", pooled / statistics.median(solves), most=4),
        check(
            "The driver's % of processor time, 60,000 users", at_60_000.percent("driver"), most=4.5
        ),
        check("Memory, over the release's", small.peak_bytes / memory_before, most=MOST_SLOWDOWN),
        check("Memory for ten times the users", large.peak_bytes / small.peak_bytes, most=1.3),
        check("Time for ten times the users", large.seconds / small.seconds, most=11),
    ]
    if data := os.environ.get("D2DCACHE_DATA"):
        log = Path(data, "movietweetings", "ratings.dat")
        replay = measure_clusters(CLUSTERS, *POOLED, "--log", log)
        met.append(
            check("The driver's % with a log, after the fit", replay.percent("driver"), most=5)
        )
    sys.exit(not all(met))


if __name__ == "__main__":
    main()
