"""The caching designs that a study compares: built-in solvers, and policies of the user's own."""

import copy
from collections.abc import Callable
from typing import TypeVar

import numpy as np
from msgspec import Struct, structs
from numpy.typing import ArrayLike

from ...planner import InputError, Plan, Problem, Settings, WeightedSum
from ...planner.arrays import EMPTY, Caches, Floats
from ...planner.errors import require_known
from ...planner.objectives import OBJECTIVES
from ...planner.solvers import SOLVERS
from ...planner.streams import random_stream

Policy = Callable[[Problem], Plan | ArrayLike]
"""Returns (K, S) integer file indices, (K, M) caching probabilities, or a `Plan`."""

AnySettings = TypeVar("AnySettings", bound=Settings)


class Design(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """One curve. What it leaves unset comes from the study."""

    name: str = ""
    solver: str | None = None
    objective: str | WeightedSum | None = None
    zeta: float | None = None
    homogeneous: bool = False
    """Plan and evaluate as if every user's taste were the system-wide popularity."""

    @classmethod
    def of(cls, entry: "str | Design") -> "Design":
        """The named design that an entry in a study's `designs` stands for."""
        if isinstance(entry, Design):
            return structs.replace(entry, name=entry.name or entry._description())
        require_known("design", entry, [*OBJECTIVES, *SOLVERS, "homogeneous"])
        if entry in OBJECTIVES:
            return cls(name=entry, objective=entry)
        if entry in SOLVERS:
            return cls(name=entry, solver=entry)
        return cls(name=entry, homogeneous=True)

    def applied_to(self, settings: AnySettings) -> AnySettings:
        choices = {"solver": self.solver, "objective": self.objective, "zeta": self.zeta}
        chosen = {key: value for key, value in choices.items() if value is not None}
        return type(settings)(**structs.asdict(settings) | chosen)

    def _description(self) -> str:
        parts = (
            "weighted sum" if isinstance(self.objective, WeightedSum) else self.objective,
            self.solver,
            None if self.zeta is None else f"zeta {self.zeta:g}",
            "homogeneous" if self.homogeneous else None,
        )
        return ", ".join(filter(None, parts)) or "default"


def plan_with(policy: Policy, problem: Problem) -> Plan:
    """Run a user's policy on a copy of the problem, and refuse a result that breaks the rules."""
    result = policy(copy.deepcopy(problem))
    if not isinstance(result, Plan):
        array = np.asarray(result)
        if array.dtype.kind not in "fb":
            return Plan(_checked_caches(array, problem))
        law = _checked_probabilities(array, problem)
        return Plan(_draw_caches(law, problem), probabilities=law)
    caches = _checked_caches(np.asarray(result.caches), problem)
    if result.probabilities is None:
        return Plan(caches, result.turns)
    return Plan(caches, result.turns, _checked_probabilities(result.probabilities, problem))


def _checked_caches(caches: Caches, problem: Problem) -> Caches:
    shape = problem.users, problem.rules.cache_size
    if caches.dtype.kind not in "iu" or caches.shape != shape:
        raise InputError(
            f"a policy must return file indices of shape {shape} or probabilities of shape "
            f"{problem.preferences.shape}, not {caches.dtype} of shape {caches.shape}"
        )
    if caches.min() < EMPTY or caches.max() >= problem.files:
        raise InputError(f"the policy names a file outside 0 to {problem.files - 1}")
    caches = np.sort(caches.astype(np.int32), axis=1)
    repeats = caches[:, 1:] == caches[:, :-1]
    caches[:, 1:][repeats] = EMPTY
    return np.sort(caches, axis=1)


def _checked_probabilities(law: Floats, problem: Problem) -> Floats:
    if law.shape != problem.preferences.shape:
        raise InputError(
            f"a policy's probabilities must have shape {problem.preferences.shape}, not "
            f"{law.shape}; return integers if these are file indices"
        )
    if not ((law >= 0) & (law <= 1)).all():
        raise InputError("a policy's probabilities must lie between 0 and 1")
    fullest, slots = law.sum(axis=1).max(), problem.rules.cache_size
    if fullest > slots * (1 + 1e-6):
        raise InputError(f"the policy puts {fullest:g} files in a cache of {slots}")
    return law.astype(np.float64)


def _draw_caches(law: Floats, problem: Problem) -> Caches:
    """Systematic sampling: at most S distinct files, each with exactly its probability."""
    offsets = random_stream(problem.rules.seed, "caches").random((problem.users, 1))
    marks = offsets + np.arange(problem.rules.cache_size)
    files = np.array(
        [ends.searchsorted(row, "right") for ends, row in zip(law.cumsum(1), marks, strict=True)]
    )
    return np.sort(np.where(files < problem.files, files, EMPTY).astype(np.int32), axis=1)
