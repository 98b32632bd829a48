"""Deciding before the work begins whether a process loads the compiled kernels."""

import numpy as np

from ..common import compiler
from ..common.phases import phase
from ..planner.scoring import score
from ..planner.settings import Settings
from ..planner.solvers import about, is_own, solve

_MARGIN = 5
"""How many times their estimated time the uncompiled kernels may take before Numba is loaded."""


def warm_up(solver: str, users: int, files: int, solves: float, cache_size: int = 10) -> bool:
    """Load the compiled solver and `score` now if so many solves repay it, and say whether they do.

    If not, the process does them without Numba, so no loading falls into the middle of one.
    """
    effort = 1.0 if is_own(solver) else about(solver).effort
    seconds = solves * effort * compiler.plain_seconds(users, files, cache_size)
    if compiler.is_disabled():
        return False
    if seconds < compiler.LOADING_SECONDS and compiler.allowance_seconds > 0:
        compiler.allowance_seconds += _MARGIN * seconds
        return False
    compiler.allowance_seconds = 0.0
    # One file is unwanted, so that a slot is left to fill and every kernel is reached.
    problem = Settings(cache_size=2, link=0.5).problem(np.eye(1, 3), inactive=1)
    with phase("Compiling the solver, which is needed only once"):
        score(problem, solve(problem, "selfish" if is_own(solver) else solver).caches)
    return True
