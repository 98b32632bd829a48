"""Algorithm 1 against the paper's O(M K^2) formulas in NumPy, on the same problems.

python -m benchmarks.solver          the targets
python -m benchmarks.solver sizes    the time of every solver, on a usual and a large cluster
python -m benchmarks.solver trace    only the target for a contact trace, beside the last release

The trace needs D2DCACHE_DATA. The release imports this file too, so what it lacks is imported late.
"""

import math
import os
import sys
from collections import deque
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np

from benchmarks.released import MOST_SLOWDOWN, ROOT, now_and_released
from benchmarks.timing import check, seconds, verdict
from d2dcache.demand import Generator, preference_pool, read_log
from d2dcache.planner import Settings, certify, solve
from d2dcache.planner.solvers import SOLVERS
from tests.planner import reference

OBJECTIVES = ("throughput", "hit-rate", "energy-efficiency")
SPEED_UPS = {"one": 500, "matrix": 100}
TRACE_SPEED_UP, TRUSTS = 2, (1.0, 0.5, 0.1)
TRUSTS = 1.0, 0.5, 0.1
CONFERENCE = ROOT / "build" / "conference.npz"


def cluster(objective, links, users, files, cache_size):
    from d2dcache.common.streams import random_stream

    random = random_stream(0, "solver benchmark")
    settings = Settings(objective=objective, cache_size=cache_size)
    preferences = Generator().draw(users, files, random)
    positions = settings.side_m * random.random((users, 2))
    matrix = settings.channel.link_matrix(positions, settings.transmit_power_dbm)
    return settings.problem(preferences, links=matrix if links == "matrix" else None)


def beats_the_formulas(objective, links):
    problem = cluster(objective, links, 50, 1000, 10)
    solve(problem)
    literal, (b,) = seconds(lambda: deque(reference.algorithm_1(problem), maxlen=1), 1)
    # A copy each time, so that nothing worked out for the problem is reused.
    compiled, plan = seconds(lambda: solve(replace(problem)), 51)
    if (reference.indicator(plan.caches, problem.files) != b).any():
        sys.exit(f"The two versions disagree on {objective}.")
    ratio, target = literal / compiled, SPEED_UPS[links]
    print(
        f"{objective:18} {links:7} {plan.turns:6} {1e3 * literal:11,.0f} {1e3 * compiled:12.2f} "
        f"{ratio:9,.0f} {target:7}  {verdict(ratio >= target)}"
    )
    return ratio >= target


def save_conference(data):
    """Save the conference trace's links at each trust, and MovieTweetings preferences to match."""
    from d2dcache.inputs.loading import Inputs
    from d2dcache.inputs.options import InputSettings

    trace = InputSettings(contacts=data / "conference-2009/contacts.dat.gz", deadline="1h")
    movement = Inputs(trace).movement()
    people = movement.contacts.people
    pool = preference_pool(read_log(data / "movietweetings/ratings.dat"), files=1000)
    links = [movement.links(people, trust) for trust in TRUSTS]
    CONFERENCE.parent.mkdir(exist_ok=True)
    np.savez(CONFERENCE, preferences=pool[: len(people)], links=links)


def conference_seconds():
    """The seconds that one plan for the conference takes, as a mean over the trusts."""
    settings = Settings(objective="hit-rate", cache_size=10)
    with np.load(CONFERENCE) as saved:
        problems = [settings.problem(saved["preferences"], links=each) for each in saved["links"]]
    solve(problems[0])  # Loads the compiled kernels.
    return seconds(lambda: [solve(replace(each)) for each in problems], 3)[0] / len(problems)


def keeps_its_speed_on_a_trace():
    if not (data := os.environ.get("D2DCACHE_DATA")):
        print("D2DCACHE_DATA is not set, so the real trace is left out")
        return True
    save_conference(Path(data))
    now, before = now_and_released("solver", "conference_seconds", trials=3)
    name = f"Conference: time over the release's ({now:.2f} and {before:.2f} s)"
    return check(name, now / before, most=MOST_SLOWDOWN)


def milliseconds(problem, repeats):
    """The milliseconds that each solver takes, and last those of a certificate."""
    times = []
    for solver in SOLVERS:
        time, plan = seconds(lambda solver=solver: solve(replace(problem), solver), repeats)
        times.append(1e3 * time)
    return [*times, 1e3 * seconds(lambda: certify(problem, plan.caches), repeats)[0]]


def show_sizes():
    milliseconds(cluster("energy-efficiency", "one", 3, 30, 2), 1)
    print(f"{'Milliseconds':47}", *(f"{name:>9}" for name in [*SOLVERS, "certify"]))
    for size, repeats in [((20, 1000, 10), 9), ((200, 10_000, 50), 1)]:
        for links, objective in product(SPEED_UPS, ["throughput", "energy-efficiency"]):
            times = milliseconds(cluster(objective, links, *size), repeats)
            label = "K={} M={} S={}".format(*size)
            print(f"{label:20} {objective:18} {links:7}", *(f"{each:9,.2f}" for each in times))


def main():
    from d2dcache.runtime.warming import warm_up

    if sys.argv[1:] == ["trace"]:
        sys.exit(not keeps_its_speed_on_a_trace())
    warm_up("optimal", 50, 1000, solves=math.inf)
    if sys.argv[1:] == ["sizes"]:
        show_sizes()
        return
    print("K = 50, M = 1000, S = 10")
    print("Objective          Links    Turns  Literal ms  Compiled ms  Speed-up  Target")
    met = [beats_the_formulas(each, links) for links, each in product(SPEED_UPS, OBJECTIVES)]
    met.append(keeps_its_speed_on_a_trace())
    sys.exit(0 if all(met) else 1)


if __name__ == "__main__":
    main()
