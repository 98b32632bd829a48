"""Chaos runs a second on one core, at 5 users, with the start-up of the solver left out."""

import sys

from benchmarks.timing import seconds, verdict
from d2dcache.simulation.chaos import run_chaos

RUNS = 500
TARGET = 50


def main():
    run_chaos(20)
    elapsed, report = seconds(lambda: run_chaos(RUNS, users=5), repeats=1)
    rate, faults = RUNS / elapsed, sum(report.faults.values()) / RUNS
    is_fast, is_sound = rate >= TARGET, report.violations == 0
    print(f"{RUNS} runs at 5 users, {faults:.0f} faults a run")
    print(f"{'':16}{'measured':>10}{'target':>10}")
    print(f"{'runs a second':16}{rate:10.1f}{TARGET:10}  {verdict(is_fast)}")
    print(f"{'violations':16}{report.violations:10}{0:10}  {verdict(is_sound)}")
    sys.exit(0 if is_fast and is_sound else 1)


if __name__ == "__main__":
    main()
