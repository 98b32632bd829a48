"""Compiling the numerical loops with Numba, but only where that saves time.

A *kernel* is such a loop. It runs as plain Python until its process has enough work to repay
loading Numba. Both ways give the same bits, so the switch changes only the time that they take.
Compiled code is kept in a disk cache, and a cache that is stale, damaged, full or read-only costs
only time.
"""

import hashlib
import inspect
import os
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache, update_wrapper
from pathlib import Path
from types import FunctionType
from typing import Any, TypeVar, cast

import numpy as np

Function = TypeVar("Function", bound=Callable[..., Any])

LOADING_SECONDS = 0.7
"""Roughly how long it takes to import Numba and read compiled code from its cache."""
_SECONDS_A_STEP = 4e-6

allowance_seconds = LOADING_SECONDS
"""What this process may still spend in plain kernels. At zero, it compiles them from then on."""


def plain_seconds(users: int, files: int, slots: int) -> float:
    """Guess how long the paper's Algorithm 1 takes as plain Python."""
    return _SECONDS_A_STEP * users * (files * (1 + users / 40) + slots * (slots + users))


def is_disabled() -> bool:
    return os.environ.get("NUMBA_DISABLE_JIT", "").strip() not in ("", "0")


def kernel(effort: float) -> Callable[[Function], Function]:
    """Mark a loop that Python calls, and that takes about `effort` times as long as Algorithm 1.

    Its first argument is a (K, M) array or a `ClusterArrays`. If its time depends on the number of
    slots, it has a (K, S) parameter called `caches`.
    """

    def decorate(function: Function) -> Function:
        return cast(Function, Kernel(function, effort))

    return decorate


def helper(function: Function) -> Function:
    """Mark a function that is to be compiled into the kernels that call it, and makes no array.

    It need not count the references to its arrays, which would take a sixth of Algorithm 1's time.
    """
    vars(function)["allocates"] = False
    return function


def allocating_helper(function: Function) -> Function:
    """Mark a `helper` that makes arrays."""
    vars(function)["allocates"] = True
    return function


class Kernel:
    """A function that chooses, at each call, between its plain and its compiled form."""

    def __init__(self, function: Callable[..., Any], effort: float) -> None:
        update_wrapper(self, function)
        self.function = function
        self._effort = effort
        self._compiled: Callable[..., Any] | None = None

    def __call__(self, *arguments: Any) -> Any:
        global allowance_seconds
        if allowance_seconds <= 0 and self._compiled:
            return self._compiled(*arguments)
        if is_disabled() or self._seconds(arguments) < allowance_seconds:
            return self._run_plain(arguments)
        allowance_seconds = 0.0
        self._compiled, result = _compile_and_call(self.function, arguments)
        return result

    def _seconds(self, arguments: tuple[Any, ...]) -> float:
        """Guess how long a call would take as plain Python."""
        users, files = getattr(arguments[0], "demand", arguments[0]).shape
        caches = inspect.signature(self.function).bind(*arguments).arguments.get("caches")
        slots = 0 if caches is None else caches.shape[1]
        return self._effort * plain_seconds(users, files, slots)

    def _run_plain(self, arguments: tuple[Any, ...]) -> Any:
        global allowance_seconds
        start = time.thread_time()
        with np.errstate(all="ignore"):
            result = self.function(*arguments)
        allowance_seconds -= time.thread_time() - start
        return _as_compiled(result)


def _as_compiled(result: object) -> object:
    """Turn NumPy's numbers into Python's, as compiled code does. JSON encoders need that."""
    if isinstance(result, tuple):
        return tuple(map(_as_compiled, result))
    return result.item() if isinstance(result, np.generic) else result


def _njit(function: Callable[..., Any], **options: Any) -> Any:
    import numba

    # Without the interpreter lock, so that progress shows during a long solve.
    return numba.njit(function, error_model="numpy", nogil=True, **options)


def _compile_and_call(function: Callable[..., Any], arguments: tuple[Any, ...]) -> tuple[Any, Any]:
    """Compile a function or load it from the cache. Return it, and its result for `arguments`."""
    compiled: Any = None
    try:
        compiled = _njit(_linked(function), cache=True)
        # Numba runs what it finds without a check, and damaged machine code can end the process.
        for file, marker in _cached_files(compiled):
            if not marker.exists():
                file.unlink(missing_ok=True)
        result = compiled(*arguments)
    except Exception:
        if not (compiled and compiled.signatures):  # Otherwise only saving it failed.
            compiled = _njit(_linked(function))
        return compiled, compiled(*arguments)
    if compiled.stats.cache_misses:
        with suppress(OSError):
            for _, marker in _cached_files(compiled):
                marker.touch()
    return compiled, result


def _cached_files(compiled: Any) -> Iterator[tuple[Path, Path]]:
    """Yield each of a function's cache files, with its marker.

    A marker is an empty file, named after the cache file's digest, that shows we wrote it whole.
    """
    for file in Path(compiled.stats.cache_path).glob(f"*.{compiled.__qualname__}-*.nb[ci]"):
        digest = hashlib.sha256(file.read_bytes()).hexdigest()[:16]
        yield file, file.with_name(f"{file.name}.{digest}")


@cache
def _inlined(function: Callable[..., Any], allocates: bool) -> Any:
    options = {"forceinline": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return _njit(_linked(function), _nrt=allocates, **options)


def _linked(function: Callable[..., Any]) -> FunctionType:
    """Copy a function, so that it calls compiled functions where the original calls plain ones."""
    names = dict(function.__globals__)
    for name in function.__code__.co_names:
        callee = names.get(name)
        if isinstance(callee, Kernel):
            names[name] = _inlined(callee.function, True)
        elif isinstance(callee, FunctionType) and hasattr(callee, "allocates"):
            names[name] = _inlined(callee, callee.allocates)
    linked = FunctionType(function.__code__, names)
    # Numba names a cache entry after the function but watches only that function's file, so it
    # would keep running the old code of a changed helper.
    linked.__qualname__ += f"_{_folder_digest(Path(function.__code__.co_filename).parent)}"
    return linked


@cache
def _folder_digest(folder: Path) -> str:
    """A digest of a folder's source. To be covered, a kernel's helpers must be in its folder."""
    sources = b"".join(path.read_bytes() for path in sorted(folder.glob("*.py")))
    return hashlib.sha256(sources).hexdigest()[:12]
