"""Compilation on first use, with a disk cache that cannot go stale and need not be writable."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

from numba import njit

Kernel = TypeVar("Kernel", bound=Callable[..., Any])

_SOURCES = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
_EDITION = hashlib.sha256(_SOURCES).hexdigest()[:12]


def kernel(function: Kernel) -> Kernel:
    """Compile a loop that Python calls."""
    # Numba names a cache entry after the function but watches only that function's file, so it
    # would keep running the old code of a changed helper.
    function.__qualname__ += f"_{_EDITION}"
    try:
        return cast(Kernel, njit(function, cache=True, error_model="numpy"))
    except RuntimeError:  # Neither the install folder nor the user's cache folder is writable.
        return cast(Kernel, njit(function, error_model="numpy"))


def helper(function: Kernel) -> Kernel:
    """Compile a function into the kernels that call it. Python must never call it itself."""
    no_wrappers: dict[str, Any] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(Kernel, njit(function, error_model="numpy", forceinline=True, **no_wrappers))
