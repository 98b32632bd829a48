"""Chaos runs for each second of one core, at 5 users, with the start-up of the solver left out."""

import sys

from benchmarks.timing import check, seconds
from d2dcache.runtime.warming import warm_up
from d2dcache.simulation.chaos import run_chaos

RUNS = 500
BATCH = 50
"""So few that they stay in this process, whose time is measured."""


def main():
    warm_up("iterative", users=5, files=12, solves=100 * RUNS)
    run_chaos(BATCH)
    seeds = range(0, RUNS, BATCH)
    elapsed, reports = seconds(lambda: [run_chaos(BATCH, seed) for seed in seeds], repeats=1)
    faults = sum(sum(report.faults.values()) for report in reports) / RUNS
    print(f"{RUNS} runs at 5 users, {faults:.0f} faults a run")
    is_fast = check("runs a second", RUNS / elapsed, least=50)
    is_sound = check("violations", sum(report.violations for report in reports), most=0)
    sys.exit(0 if is_fast and is_sound else 1)


if __name__ == "__main__":
    main()
