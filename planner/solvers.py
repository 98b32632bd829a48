"""Solvers by name. Each is a pure function of the problem, the same on every machine."""

from collections.abc import Callable
from importlib import import_module

from .errors import require_known
from .plan import Plan
from .problem import Problem

SOLVER_VERSION = 1
"""Raised whenever any solver could return another plan for the same problem."""

# Loaded on first use: Numba costs a second, and a coordinator never solves.
SOLVERS = {
    "iterative": (".iterative", "solve_iterative"),
    "optimal": (".optimal", "solve_optimal"),
    "greedy": (".baselines", "solve_greedy"),
    "selfish": (".baselines", "solve_selfish"),
    "global": (".baselines", "solve_global"),
    "guo": (".guo", "solve_guo"),
}


def solve(problem: Problem, solver: str | None = None) -> Plan:
    """Plan with the solver that the problem's rules name, or with another."""
    name = solver or problem.rules.solver
    require_known("solver", name, SOLVERS)
    module, function = SOLVERS[name]
    run: Callable[[Problem], Plan] = getattr(import_module(module, __package__), function)
    return run(problem)
