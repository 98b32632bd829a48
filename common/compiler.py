"""Kernels run as plain Python until a process has enough work to repay loading Numba.

Both ways give the same bits, so the switch changes only the time that they take.
"""

import functools
import os
import time
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np

Loop = TypeVar("Loop", bound=Callable[..., Any])

LOADING_SECONDS = 0.7
"""Importing Numba and reading compiled code from its cache, roughly."""
_SECONDS_A_STEP = 4e-6

allowance_seconds = LOADING_SECONDS
"""What this process may still spend in plain kernels. At zero, it compiles them from then on."""


def plain_seconds(users: int, files: int, slots: int) -> float:
    """A guess at the time of Algorithm 1 as plain Python."""
    return _SECONDS_A_STEP * users * (files * (1 + users / 40) + slots * (slots + users))


def is_disabled() -> bool:
    return os.environ.get("NUMBA_DISABLE_JIT", "").strip() not in ("", "0")


def kernel(effort: float) -> Callable[[Loop], Loop]:
    """A loop that Python calls, which takes about `effort` times as long as Algorithm 1.

    Its first argument is a (K, M) array or a `ClusterArrays`.
    """

    def decorate(function: Loop) -> Loop:
        return cast(Loop, Kernel(function, effort))

    return decorate


def helper(function: Loop) -> Loop:
    """A function that is compiled into the kernels that call it."""
    vars(function)["is_helper"] = True
    return function


class Kernel:
    def __init__(self, function: Callable[..., Any], effort: float) -> None:
        functools.update_wrapper(self, function)
        self.function = function
        self._effort = effort
        self._compiled: Callable[..., Any] | None = None

    def __call__(self, *arguments: Any) -> Any:
        global allowance_seconds
        if allowance_seconds <= 0 and self._compiled:
            return self._compiled(*arguments)
        if is_disabled() or self._seconds(arguments) < allowance_seconds:
            return self._run_plain(arguments)
        from .numba_cache import first_call

        allowance_seconds = 0.0
        self._compiled, result = first_call(self.function, arguments)
        return result

    def _seconds(self, arguments: tuple[Any, ...]) -> float:
        users, files = getattr(arguments[0], "demand", arguments[0]).shape
        slots = max((each.shape[1] for each in arguments if _is_caches(each, files)), default=0)
        return self._effort * plain_seconds(users, files, slots)

    def _run_plain(self, arguments: tuple[Any, ...]) -> Any:
        global allowance_seconds
        start = time.thread_time()
        with np.errstate(all="ignore"):
            result = self.function(*arguments)
        allowance_seconds -= time.thread_time() - start
        return _as_compiled(result)


def _is_caches(argument: Any, files: int) -> bool:
    return getattr(argument, "dtype", None) == np.int32 and argument.shape[1] < files


def _as_compiled(result: object) -> object:
    """Compiled code returns Python's numbers, and NumPy's must not reach a JSON encoder."""
    if isinstance(result, tuple):
        return tuple(map(_as_compiled, result))
    return result.item() if isinstance(result, np.generic) else result
