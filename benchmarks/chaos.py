"""The processor time of a chaos run at 5 users, against the last release. Start-up is left out."""

import sys

from benchmarks.released import MOST_SLOWDOWN, now_and_released
from benchmarks.timing import check, seconds
from d2dcache.simulation.chaos import run_chaos

RUNS = 300
BATCH = 50
"""The runs in one call: so few that they stay in this process, whose time is measured."""


def runs_a_second():
    run_chaos(BATCH)
    run_chaos(BATCH)  # By now the solver is compiled.
    seeds = range(0, RUNS, BATCH)
    elapsed, reports = seconds(lambda: [run_chaos(BATCH, seed) for seed in seeds], repeats=1)
    if any(report.violations for report in reports):
        sys.exit("a promise was broken")
    return RUNS / elapsed


def main():
    now, before = now_and_released("chaos", "runs_a_second", trials=3)
    name = f"Time over the release's ({now:.0f} and {before:.0f} runs a second)"
    sys.exit(not check(name, before / now, most=MOST_SLOWDOWN))


if __name__ == "__main__":
    main()
