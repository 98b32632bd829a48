"""Solvers by name. Each is a pure function of the problem, the same on every machine."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from importlib import import_module

from ..common.errors import InputError, require_known
from .problem import Plan, Problem

SOLVER_VERSION = 1
"""Raise this when a solver could plan the same problem differently. Adding one does not count."""

Solve = Callable[[Problem], Plan]


@dataclass(frozen=True)
class Solver:
    """Where a solver's code is, and all that the rest of the program may ask about it."""

    function: str = ""
    module: str = ".algorithms"
    needs_popularity: bool = False
    """Whether it reads `Problem.popularity`, so that agents must be sent that."""
    ignores_tastes: bool = False
    """Whether it needs only the popularity, so that clusters of one shape get one plan."""
    is_certified: bool = False
    """Whether `plan` bounds its distance from the optimum without being asked."""
    is_baseline: bool = False
    """Whether every plan is scored beside this solver's plan for the same users."""
    effort: float = 1.0
    """Roughly how many times as long it takes as `iterative`."""

    @cached_property
    def solve(self) -> Solve:
        """The solver's function, imported on first use because a coordinator never solves."""
        function: Solve = getattr(import_module(self.module, __package__), self.function)
        return function


SOLVERS = {
    "iterative": Solver("solve_iterative"),
    "optimal": Solver("solve_optimal", is_certified=True, effort=3),
    "greedy": Solver("solve_greedy", effort=2),
    "global": Solver("solve_global", needs_popularity=True, ignores_tastes=True, is_baseline=True),
    "selfish": Solver("solve_selfish", is_baseline=True, effort=0.1),
    "guo": Solver("solve_guo", effort=100),
}
BASELINES = tuple(name for name, solver in SOLVERS.items() if solver.is_baseline)

_OWN = Solver(needs_popularity=True)


def is_own(name: str) -> bool:
    """Whether this is the name of a user's solver, such as `mine.py:function`."""
    return ":" in name


def about(name: str) -> Solver:
    """What the solver of this name needs. A user's own is given everything."""
    if is_own(name):
        return _OWN
    require_known("solver", name, SOLVERS)
    return SOLVERS[name]


def require_built_in(name: str) -> None:
    if is_own(name):
        raise InputError(
            f"{name!r} is a solver of your own, and a name in a file or in settings never runs "
            "code; pass it with --solver, or in Python as the argument solver="
        )


def solve(problem: Problem, solver: str | None = None) -> Plan:
    """Plan with the solver that the problem's rules name, or with another."""
    name = solver or problem.rules.solver
    require_built_in(name)
    return about(name).solve(problem)
