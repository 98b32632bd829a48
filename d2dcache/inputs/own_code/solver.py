"""A user's solver: how jobs take one, and the checks on what it returns."""

import copy
from collections.abc import Callable, MutableMapping
from dataclasses import fields, replace
from typing import Any

import numpy as np
from msgspec import structs
from numpy.typing import ArrayLike

from ...common.errors import InputError, SolverError, warn
from ...common.streams import random_stream
from ...planner.arrays import EMPTY, Caches, Floats, as_array
from ...planner.problem import Plan, Problem
from ...planner.settings import Settings
from ...planner.solvers import is_own
from .loader import OwnCode

SolverFunction = Callable[[Problem], Plan | ArrayLike]
"""A user's solver. It returns (K, S) file indices, (K, M) caching probabilities, or a `Plan`."""


class OwnSolver(OwnCode):
    """A user's solver, which gives a checked `Plan` when it is called on a `Problem`.

    Its name stands in `Settings.solver`.
    """

    error_class = SolverError
    _last: tuple[Problem, bytes] | None = None
    """The last problem solved in this process and its caches, to notice a plan that varies."""

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_last": None}

    def __call__(self, problem: Problem) -> Plan:
        with self.running() as function:
            result = function(_private_copy(problem))
        try:
            plan = _checked_plan(result, problem)
        except (ValueError, TypeError) as error:
            code = getattr(function, "__code__", None)
            place = code and f'  File "{code.co_filename}", line {code.co_firstlineno}'
            raise SolverError(self.name, f"it returned a bad plan: {error}", place or "") from None
        last, self._last = self._last, (problem, plan.caches.tobytes())
        if last and last[1] != plan.caches.tobytes() and _is_same(last[0], problem):
            doubt = f"the solver {self.name} gave different plans for one input"
            warn(f"{doubt}; it may keep state, or lack a seed")
        return plan


def take_solver(options: MutableMapping[str, Any]) -> OwnSolver | None:
    """Load the user's solver if `options["solver"]` gives one, and leave its name there.

    Call it only on a caller's arguments or flags, never on what a file holds.
    """
    given = options.get("solver")
    if not (callable(given) or (isinstance(given, str) and is_own(given))):
        if str(given).endswith(".py"):
            raise InputError(f"name the function in the solver's file too: {given}:FUNCTION")
        return None
    own = OwnSolver.load(given)
    options["solver"] = own.name
    return own


def stored_solver(name: str, digest: str, given: OwnSolver | None, job: object) -> OwnSolver | None:
    """Check `given` against the name and digest that a stored `job` recorded.

    Returns the solver with which to resume or verify the job, or None for a built-in one.
    """
    if not is_own(name):
        if given:
            raise InputError(f"{job} was planned by the solver {name!r}; drop --solver")
        return None
    if given is None:
        raise InputError(
            f"{job} was planned by your own solver {name}, and a stored file never runs code; "
            "pass it again with --solver"
        )
    if not given.is_source(digest):
        raise InputError(
            f"the source of {given.name} differs from that of {name}, which planned {job}; pass "
            "--solver with the source as it was then"
        )
    renamed = copy.copy(given)
    renamed.name = name
    return renamed


def _is_same(one: Problem, other: Problem) -> bool:
    arrays = (each.name for each in fields(one) if each.name != "rules")
    is_equal = (np.array_equal(getattr(one, each), getattr(other, each)) for each in arrays)
    return one.rules == other.rules and all(is_equal)


def _private_copy(problem: Problem) -> Problem:
    """Copy the problem, so that the user's code may change it.

    The copy's rules name a built-in solver, so that the code can build on `solve(problem)`.
    """
    if is_own(problem.rules.solver):
        problem = replace(problem, rules=structs.replace(problem.rules, solver=Settings().solver))
    return copy.deepcopy(problem)


def _checked_plan(result: Plan | ArrayLike, problem: Problem) -> Plan:
    if not isinstance(result, Plan):
        array = as_array("it", result)
        if array.dtype.kind not in "fb":
            return Plan(_checked_caches(array, problem))
        policy = _checked_probabilities(array, problem)
        return Plan(_draw_caches(policy, problem), probabilities=policy)
    caches = _checked_caches(np.asarray(result.caches), problem)
    if result.probabilities is None:
        return Plan(caches, result.turns)
    return Plan(
        caches, result.turns, _checked_probabilities(np.asarray(result.probabilities), problem)
    )


def _checked_caches(caches: Caches, problem: Problem) -> Caches:
    """Check file indices, and return them sorted, with any repeated file held once."""
    shape = problem.users, problem.rules.cache_size
    if caches.dtype.kind not in "iu" or caches.shape != shape:
        raise InputError(
            f"it must return file indices of shape {shape} or probabilities of shape "
            f"{problem.preferences.shape}, not {caches.dtype} of shape {caches.shape}"
        )
    if caches.min() < EMPTY or caches.max() >= problem.files:
        raise InputError(f"it names a file outside 0 to {problem.files - 1}")
    caches = np.sort(caches.astype(np.int32), axis=1)
    repeats = caches[:, 1:] == caches[:, :-1]
    caches[:, 1:][repeats] = EMPTY
    problem.require_fit("it", np.count_nonzero(caches != EMPTY, axis=1))
    return np.sort(caches, axis=1)


def _checked_probabilities(policy: Floats, problem: Problem) -> Floats:
    if policy.shape != problem.preferences.shape:
        raise InputError(
            f"its probabilities must have shape {problem.preferences.shape}, not "
            f"{policy.shape}; return integers if these are file indices"
        )
    if not ((policy >= 0) & (policy <= 1)).all():
        raise InputError("its probabilities must lie between 0 and 1")
    problem.require_fit("it", policy.sum(axis=1))
    return policy.astype(np.float64)


def _draw_caches(policy: Floats, problem: Problem) -> Caches:
    """Draw distinct files for a user's slots, each with its probability (systematic sampling)."""
    offsets = random_stream(problem.rules.seed, "caches").random((problem.users, 1))
    places = np.arange(problem.rules.cache_size)
    marks = np.where(places < problem.slots[:, None], offsets + places, np.inf)
    files = np.array(
        [ends.searchsorted(row, "right") for ends, row in zip(policy.cumsum(1), marks, strict=True)]
    )
    return np.sort(np.where(files < problem.files, files, EMPTY).astype(np.int32), axis=1)
