"""What a plan achieves, beside the baselines for the same users."""

from typing import NamedTuple

import numpy as np

from .arrays import Caches
from .metrics import Access, Metrics
from .net_objective import NetObjective
from .problem import Problem
from .solvers import BASELINES, SOLVERS

_PLANS_KEPT = 256
_shared_plans: dict[object, Caches] = {}


class Score(NamedTuple):
    metrics: Metrics
    baselines: dict[str, Metrics]


def score(problem: Problem, caches: Caches) -> Score:
    """Score a plan and the baselines.

    The metrics equal those of `evaluate` but for rounding, and have the same bits on every machine.
    """
    plan, baselines = accesses(problem, caches)
    return Score(
        plan.metrics(problem), {name: each.metrics(problem) for name, each in baselines.items()}
    )


def accesses(problem: Problem, caches: Caches) -> tuple[Access, dict[str, Access]]:
    """Where requests are met under the plan, and under each baseline."""
    access = NetObjective(problem).access
    return (
        access(np.array(caches, np.int32, order="C")),  # Kernels need it writable.
        {name: access(_baseline(name, problem)) for name in BASELINES},
    )


def _baseline(name: str, problem: Problem) -> Caches:
    """A baseline's caches. One that ignores tastes is solved once for all clusters of one shape."""
    solver, links, popularity = SOLVERS[name], problem.links, problem.popularity
    is_alike = solver.ignores_tastes and problem.previous is None and isinstance(links, float)
    if not is_alike or popularity is None:
        return solver.solve(problem).caches
    shape = problem.active.tobytes(), problem.weights.tobytes(), problem.slots.tobytes()
    key = name, problem.rules, links, shape, popularity.tobytes()
    if (caches := _shared_plans.get(key)) is None:
        if len(_shared_plans) >= _PLANS_KEPT:
            _shared_plans.clear()
        caches = _shared_plans[key] = solver.solve(problem).caches
    return caches
