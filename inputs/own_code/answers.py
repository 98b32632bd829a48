"""What a user's solver may return, and the checked `Plan` that it stands for."""

import numpy as np
from numpy.typing import ArrayLike

from ...common.errors import InputError
from ...common.streams import random_stream
from ...planner.arrays import EMPTY, Caches, Floats, as_array
from ...planner.plan import Plan
from ...planner.problem import Problem


def checked_plan(result: Plan | ArrayLike, problem: Problem) -> Plan:
    if not isinstance(result, Plan):
        array = as_array("it", result)
        if array.dtype.kind not in "fb":
            return Plan(_checked_caches(array, problem))
        law = _checked_probabilities(array, problem)
        return Plan(_draw_caches(law, problem), probabilities=law)
    caches = _checked_caches(np.asarray(result.caches), problem)
    if result.probabilities is None:
        return Plan(caches, result.turns)
    return Plan(
        caches, result.turns, _checked_probabilities(np.asarray(result.probabilities), problem)
    )


def _checked_caches(caches: Caches, problem: Problem) -> Caches:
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
    return np.sort(caches, axis=1)


def _checked_probabilities(law: Floats, problem: Problem) -> Floats:
    if law.shape != problem.preferences.shape:
        raise InputError(
            f"its probabilities must have shape {problem.preferences.shape}, not "
            f"{law.shape}; return integers if these are file indices"
        )
    if not ((law >= 0) & (law <= 1)).all():
        raise InputError("its probabilities must lie between 0 and 1")
    fullest, slots = law.sum(axis=1).max(), problem.rules.cache_size
    if fullest > slots * (1 + 1e-6):
        raise InputError(f"it puts {fullest:g} files in a cache of {slots}")
    return law.astype(np.float64)


def _draw_caches(law: Floats, problem: Problem) -> Caches:
    """Systematic sampling: at most S distinct files, each with exactly its probability."""
    offsets = random_stream(problem.rules.seed, "caches").random((problem.users, 1))
    marks = offsets + np.arange(problem.rules.cache_size)
    files = np.array(
        [ends.searchsorted(row, "right") for ends, row in zip(law.cumsum(1), marks, strict=True)]
    )
    return np.sort(np.where(files < problem.files, files, EMPTY).astype(np.int32), axis=1)
