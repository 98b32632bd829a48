"""Compiling a kernel, with a disk cache that may be stale, damaged, full or read-only."""

import hashlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from types import FunctionType
from typing import Any

from numba import njit

from .compiler import Kernel

# Without the interpreter lock, so that progress shows during a long solve.
_njit: Any = partial(njit, error_model="numpy", nogil=True)


def first_call(function: Callable[..., Any], arguments: tuple[Any, ...]) -> tuple[Any, Any]:
    """The compiled function, and its result for these arguments."""
    compiled: Any = None
    try:
        compiled = _njit(_linked(function), cache=True)
        # Numba runs what it finds without a check, and damaged machine code can end the process.
        for file, seal in _cached_files(compiled):
            if not seal.exists():
                file.unlink(missing_ok=True)
        result = compiled(*arguments)
    except Exception:
        if not (compiled and compiled.signatures):  # With one, all that failed was saving it.
            compiled = _njit(_linked(function))
        return compiled, compiled(*arguments)
    if compiled.stats.cache_misses:
        with suppress(OSError):
            for _, seal in _cached_files(compiled):
                seal.touch()
    return compiled, result


def _cached_files(compiled: Any) -> Iterator[tuple[Path, Path]]:
    """Each with its seal: an empty file, named after its digest, that says we wrote these bytes."""
    for file in Path(compiled.stats.cache_path).glob(f"*.{compiled.__qualname__}-*.nb[ci]"):
        digest = hashlib.sha256(file.read_bytes()).hexdigest()[:16]
        yield file, file.with_name(f"{file.name}.{digest}")


@cache
def _inlined(function: Callable[..., Any]) -> Any:
    no_wrappers: dict[str, Any] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return _njit(_linked(function), forceinline=True, **no_wrappers)


def _linked(function: Callable[..., Any]) -> FunctionType:
    """A copy that calls compiled functions where the original calls plain ones."""
    names = dict(function.__globals__)
    for name in function.__code__.co_names:
        callee = names.get(name)
        if isinstance(callee, Kernel):
            names[name] = _inlined(callee.function)
        elif getattr(callee, "is_helper", False):
            names[name] = _inlined(callee)
    linked = FunctionType(function.__code__, names)
    # Numba names a cache entry after the function but watches only that function's file, so it
    # would keep running the old code of a changed helper.
    linked.__qualname__ += f"_{_folder_digest(Path(function.__code__.co_filename).parent)}"
    return linked


@cache
def _folder_digest(folder: Path) -> str:
    """A kernel's helpers must be in the kernel's own folder, so that this covers them."""
    sources = b"".join(path.read_bytes() for path in sorted(folder.glob("*.py")))
    return hashlib.sha256(sources).hexdigest()[:12]
