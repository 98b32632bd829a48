"""Starts the cells and hosts that a layout calls for, and drives every cluster through them."""

import itertools
import time
from collections.abc import Iterator
from contextlib import contextmanager

from ..agents.host import Host
from ..planner import solve
from ..runtime.ray.cluster import free_memory_bytes, ray_cluster
from .calls import LocalCalls
from .cell import Cell
from .driver import Deployment, Driver
from .placement import Layout, local_layout, ray_layout
from .results.summary import BASELINES
from .scenarios.loaded import World

_SHORTEST_ROUND_SECONDS = 20.0
"""Long enough that, with the default patience, agents outlast the loss of their node."""


def require_room(world: World) -> None:
    """Refuse a run that this machine cannot hold, before anything slow has happened."""
    if world.scenario.backend == "ray" and not world.scenario.address:
        ray_layout(world, cores=1, free_bytes=free_memory_bytes())


def time_solver(world: World) -> float:
    """Seconds per solve. It compiles the solvers first, once, before any actor needs them."""
    from ..planner.goal import Goal

    problem = world.sample_problem()
    for solver in (world.scenario.solver, *BASELINES):
        caches = solve(problem, solver).caches
    Goal(problem).access(caches)
    started = time.perf_counter()
    solve(problem)
    return time.perf_counter() - started


@contextmanager
def backend(world: World) -> Iterator[Layout]:
    """Start or join Ray if the scenario asks for it, and lay the run out on what is there."""
    scenario = world.scenario
    if scenario.backend == "local":
        yield local_layout(world)
        return
    with ray_cluster(scenario.address, scenario.cpus) as cluster:
        yield ray_layout(world, int(cluster.cpus), cluster.free_memory_bytes)


def deploy(world: World, layout: Layout, driver: Driver, solve_seconds: float) -> tuple[int, float]:
    """Run every unfinished cluster. Returns the agent actors started and the time that took."""
    solves_at_once = layout.cells * layout.capacity * world.largest_roster
    usual_round = max(_SHORTEST_ROUND_SECONDS, 3 * solve_seconds * solves_at_once / layout.cores)
    round_seconds = world.scenario.round_seconds or usual_round
    timeout = 10 * max(usual_round, round_seconds)
    clusters = iter(driver.unfinished())
    if layout.placement == "local":
        hosts = LocalCalls(Host, layout.hosts)
        cell = LocalCalls(lambda: Cell(world, hosts, False, round_seconds), layout.cells)
        driver.drive(Deployment(cell, layout.capacity, timeout), clusters)
        return 0, 0.0
    from .ray_backend import ray_cells

    actors, startup_seconds = 0, 0.0
    while first := list(itertools.islice(clusters, layout.cells)):
        started = time.perf_counter()
        numbers = [cluster for cluster, _ in first]
        with ray_cells(world, layout, numbers, round_seconds) as (cells, hosts_started):
            actors += hosts_started
            startup_seconds += time.perf_counter() - started
            wave = first if layout.placement == "per-user" else itertools.chain(first, clusters)
            driver.drive(Deployment(cells, layout.capacity, timeout), wave)
    return actors, startup_seconds
