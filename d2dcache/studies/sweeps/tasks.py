"""The unit of work: some realisations of one point, with every design on the same draws."""

import traceback
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from msgspec import Struct, structs

from ... import planner
from ...common.streams import random_stream
from ...inputs.own_code import SolverError, SolverFunction
from ...planner import Plan, Problem
from ...planner.arrays import Floats
from .measures import ANALYSIS, Sample
from .point import Design, Point
from .populations import PointInputs, Population, user_counts
from .simulator import Rounds, draw_rounds, draw_spots, simulate


class Task(NamedTuple):
    """All that a worker needs for some realisations of one point, besides the population."""

    place: int
    """The point's index in the study's grid."""
    point: Point
    link_probability: float
    """The point's link probability. The driver integrates it once, so that no worker has to."""
    realisations: range
    designs: tuple[Design, ...]
    evaluations: tuple[str, ...]
    certify: bool
    inputs: PointInputs

    def failed(self, design: Design, error: str, trace: str = "") -> "SampleBatch":
        return SampleBatch(self.place, design.name, self.realisations.start, [], error, trace)


class SampleBatch(Struct, frozen=True, omit_defaults=True, forbid_unknown_fields=True):
    """One design's samples from a task, or its error. Samples are stored as one JSON line."""

    point: int
    design: str
    first: int
    """The first of its consecutive realisations."""
    samples: list[list[Sample]]
    """The samples by realisation, and then by evaluation."""
    error: str = ""
    traceback: str = ""
    source: str = ""
    """In a stored batch of a user's policy, the digest of the source that made it."""


def run_task(
    task: Task, population: Population, policies: dict[str, SolverFunction]
) -> list[SampleBatch]:
    """Run a task, and return a batch for each design. One that raises does not disturb the others.

    `policies` are the user's solvers, under the name of their design or their own.
    """
    samples: dict[str, list[list[Sample]]] = {design.name: [] for design in task.designs}
    failures: dict[str, SampleBatch] = {}
    for realisation in task.realisations:
        epochs = _draw(task, population, realisation)
        for design in task.designs:
            if design.name in failures:
                continue
            try:
                samples[design.name].append(_run_design(task, design, policies, epochs))
            except Exception as error:
                cause, trace = traceback.format_exception_only(error)[-1].strip(), ""
                if isinstance(error, SolverError):
                    cause, trace = error.cause, error.trace
                cause = f"realisation {realisation}: {cause}"
                failures[design.name] = task.failed(design, cause, trace)
    first = task.realisations.start
    return [
        failures.get(name) or SampleBatch(task.place, name, first, rows)
        for name, rows in samples.items()
    ]


class _Epoch(NamedTuple):
    """One epoch of a realisation, as every design meets it."""

    problem: Problem
    rounds: Rounds | None
    later_links: Floats | None
    """The links on which plans are evaluated, or None without a trace."""


def _draw(task: Task, population: Population, realisation: int) -> list[_Epoch]:
    """Draw all that is random in a realisation. There are no epochs if no user is active."""
    point = task.point
    active, inactive = user_counts(point, realisation)
    if not active:
        return []
    users = active + inactive
    random = random_stream(point.seed, realisation, "radio")
    settings = structs.replace(point, seed=int(random.integers(2**63)))
    links: float | Floats = task.link_probability
    spots = draw_spots(point, users, random) if point.stationary else None
    if spots:
        power_dbm = point.transmit_power_dbm
        links = point.channel.link_matrix(spots.positions_m, power_dbm, spots.shadowing_db)
    links, later = task.inputs.links(point, realisation, users) or (links, None)
    is_simulated = task.evaluations != (ANALYSIS,)
    shape = point.rounds, active, users
    return [
        _Epoch(
            task.inputs.problem(settings, realisation, active, preferences, popularity, links),
            draw_rounds(point, shape, random, spots, later) if is_simulated else None,
            later,
        )
        for preferences, popularity in population.epochs(point, realisation)
    ]


def _run_design(
    task: Task, design: Design, policies: dict[str, SolverFunction], epochs: list[_Epoch]
) -> list[Sample]:
    """Plan every epoch with one design, and return the mean sample of each evaluation."""
    if not epochs:
        return [Sample()] * len(task.evaluations)
    first = epochs[0].problem.rules
    rules = design.applied_to(task.point).rules
    rules = structs.replace(rules, seed=first.seed, cache_size=first.cache_size)
    solve: Any = policies.get(design.name) or policies.get(rules.solver, planner.solve)
    history = []
    previous = None
    for epoch in epochs:
        problem = replace(epoch.problem, rules=rules, previous=previous)
        if design.homogeneous and problem.popularity is not None:
            problem = replace(problem, preferences=np.tile(problem.popularity, (problem.users, 1)))
        plan = solve(problem)
        history.append(_measure(task, problem, plan, epoch))
        previous = plan.caches
    # The first epoch fills empty caches, which says nothing about re-planning.
    return [Sample(*row) for row in np.mean(history[1:] or history, axis=0).tolist()]


def _measure(task: Task, problem: Problem, plan: Plan, epoch: _Epoch) -> list[Sample]:
    """A plan's sample for each of the task's evaluations."""
    downloads = planner.downloads(problem.previous, plan.caches)
    gap = planner.certify(problem, plan.caches).gap if task.certify else 0.0
    rounds, samples = epoch.rounds, []
    if epoch.later_links is not None:
        problem = replace(problem, links=epoch.later_links)
    for evaluation in task.evaluations:
        if rounds and evaluation != ANALYSIS:
            metrics = simulate(task.point, rounds, problem.preferences, plan.caches, evaluation)
        else:
            law = plan.caches if plan.probabilities is None else plan.probabilities
            metrics = planner.evaluate(problem, law)
        sample = Sample(
            occupied=1.0,
            load=problem.active_users / task.point.mean_active,
            throughput_bps=metrics.throughput_bps,
            throughput_bps_per_m2=metrics.throughput_bps / task.point.area_m2,
            power_w=metrics.power_w,
            hit_rate=metrics.hit_rate,
            downloads=downloads,
            turns_per_user=plan.turns / problem.users,
            gap=gap,
        )
        samples.append(sample)
    return samples
