"""The optimal solver: its certified gaps, and its speed against HiGHS on the same flow problem.

python -m benchmarks.optimum    with real preferences too, if D2DCACHE_DATA is set
"""

import math
import os
import sys
from dataclasses import replace
from itertools import product
from pathlib import Path

from benchmarks.timing import seconds, verdict
from d2dcache.common.streams import random_stream
from d2dcache.demand import Generator, preference_pool, read_log
from d2dcache.planner import Channel, Settings, certify, solve, utility
from d2dcache.planner.algorithms import relax
from d2dcache.planner.net_objective import NetObjective
from d2dcache.planner.objectives import OBJECTIVES
from d2dcache.runtime.warming import warm_up
from tests.planner.highs import FlowProgram
from tests.planner.reference import indicator

FILES = 1000
USERS = (10, 20, 30, 40, 50)
POWERS_DBM = (13, 20)
LOGS = ("movietweetings/ratings.dat", "movielens-small/ratings.csv")
SPEED_UP = 20


def pools():
    found = {"generated": Generator().draw(500, FILES, random_stream(0, "optimum benchmark"))}
    if not (folder := os.environ.get("D2DCACHE_DATA")):
        print("Real preferences skipped: D2DCACHE_DATA does not name the folder of viewing logs.")
        return found
    for log in map(Path, LOGS):
        found[log.parent.name] = preference_pool(read_log(folder / log), files=FILES)
    return found


def cluster(pool, objective, users, power_dbm):
    rows = random_stream(0, users, power_dbm).choice(pool, users, replace=False)
    return Settings(objective=objective, power_dbm=power_dbm).problem(rows)


def closes_the_gap(source, pool, objective):
    gaps, gains = [], []
    for users, power_dbm in product(USERS, POWERS_DBM):
        problem = cluster(pool, objective, users, power_dbm)
        caches, local = solve(problem, "optimal").caches, utility(problem, solve(problem).caches)
        gaps.append(certify(problem, caches).gap)
        gains.append((utility(problem, caches) - local) / abs(local))
    target = 0.01 if objective == "energy-efficiency" else 0.001
    print(
        f"{source:16} {objective:18} {min(gains):7.2%} to {max(gains):6.2%} {max(gaps):12.4%} "
        f"{target:7.1%}  {verdict(max(gaps) <= target)}"
    )
    return max(gaps) <= target


def show_gaps_with_positions(pool):
    """Print the gaps with a link matrix.

    They have no target, since the bound assumes the best link for every pair.
    """
    print("\nK = 20 at fixed positions")
    print("Power dBm  Mean link", *(f"{objective:>17}" for objective in OBJECTIVES))
    positions = Settings().side_m * random_stream(0, "positions").random((20, 2))
    for power_dbm in (20, 13, -5):
        links = Channel().link_matrix(positions, power_dbm)
        problems = [replace(cluster(pool, each, 20, power_dbm), links=links) for each in OBJECTIVES]
        gaps = [certify(each, solve(each, "optimal").caches).gap for each in problems]
        mean_link = (links.sum() - 20) / (20 * 19)
        print(f"{power_dbm:9} {mean_link:10.3f}", *(f"{gap:17.3%}" for gap in gaps))


def beats_highs(source, pool, objective):
    """HiGHS solves only the flow, from a ready-made matrix. Our time is the whole solver's."""
    problem = cluster(pool, objective, 50, 13)

    def flow():
        net = NetObjective(replace(problem))
        return relax(net.cluster, net.rewards(), net.cache_size, problem.links)[0]

    program = FlowProgram(problem)
    highs, optimum = seconds(program.optimum, 1)
    flow_alone, caches = seconds(flow, 9)
    whole, _ = seconds(lambda: solve(replace(problem), "optimal"), 9)
    if not math.isclose(program.value(indicator(caches, problem.files)), optimum, rel_tol=1e-7):
        sys.exit(f"The flow and HiGHS disagree on {objective}.")
    ratio = highs / whole
    print(
        f"{source:16} {objective:11} {1e3 * highs:9,.0f} {1e3 * flow_alone:8.1f} "
        f"{1e3 * whole:10.1f} {ratio:9,.0f} {SPEED_UP:7}  {verdict(ratio >= SPEED_UP)}"
    )
    return ratio >= SPEED_UP


def main():
    warm_up("optimal", 50, 1000, solves=math.inf)
    sources = pools()
    print("M = 1000, S = 10; ten clusters a row: K = 10 to 50, at 13 and 20 dBm")
    print("Preferences      Objective           Over Algorithm 1  Largest gap  Target")
    met = [closes_the_gap(*source, each) for source, each in product(sources.items(), OBJECTIVES)]
    show_gaps_with_positions(sources["generated"])
    print("\nK = 50, 13 dBm")
    print("Preferences      Objective    HiGHS ms  Flow ms  Solver ms  Speed-up  Target")
    linear = ["throughput", "hit-rate", "cost"]
    met += [beats_highs(*source, each) for source, each in product(sources.items(), linear)]
    sys.exit(0 if all(met) else 1)


if __name__ == "__main__":
    main()
