"""The processor time of a chaos run at 5 users, against the last release. Start-up is left out.

Only scripted runs are timed, since live runs do more than those of the release. The same seeds meet
other faults in the two, so the times are those of like runs, not of the same ones.
"""

import sys

from benchmarks.released import MOST_SLOWDOWN, now_and_released
from benchmarks.timing import check, seconds
from d2dcache.simulation.chaos import chaos
from d2dcache.simulation.chaos.runs import LIVE_EVERY

BATCHES = 43
BATCH = LIVE_EVERY - 1
"""The scripted seeds between two live ones. So few stay in this process, whose time is measured."""


def scripted_runs():
    reports = [chaos(runs=BATCH, seed=number * LIVE_EVERY) for number in range(BATCHES)]
    if any(report.violations for report in reports):
        sys.exit("a promise was broken")
    return reports


def runs_a_second():
    scripted_runs()  # After this the solver is compiled.
    elapsed, _ = seconds(scripted_runs, repeats=1)
    return BATCHES * BATCH / elapsed


def main():
    now, before = now_and_released("chaos", "runs_a_second", trials=3)
    name = f"Time over the release's ({now:.0f} and {before:.0f} runs a second)"
    sys.exit(not check(name, before / now, most=MOST_SLOWDOWN))


if __name__ == "__main__":
    main()
