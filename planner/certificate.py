"""Proof of how far a plan can be from the best one."""

import math

from msgspec import Struct
from numpy.typing import ArrayLike

from .problem import Problem, checked_caches


class Certificate(Struct, frozen=True):
    upper_bound: float
    """No plan's objective, net of the refill cost, is higher. In the objective's unit."""
    gap: float
    """(upper_bound - value) / max(|upper_bound|, |value|), and 0 where the two are equal."""


def certify(problem: Problem, caches: ArrayLike) -> Certificate:
    """Bound the problem's objective, and measure any solver's (K, S) caches against the bound."""
    # Imported here because a coordinator loads this package, and never a solver.
    from .bounds import upper_bound
    from .net_objective import NetObjective

    objective = NetObjective(problem)
    value = objective.value(
        checked_caches("caches", caches, problem.users, problem.files, problem.rules.cache_size)
    )
    bound, rounding = upper_bound(problem)
    if value >= bound - rounding:
        return Certificate(bound + rounding, 0.0)
    if bound == math.inf:
        return Certificate(bound, 1.0)
    return Certificate(bound + rounding, (bound - value) / max(abs(bound), abs(value)))
