"""Kinds of device: processes that compute as different machines would."""

import platform
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..transport import Build, Handler, Transport

_KIND_VARIABLE = "D2DCACHE_DEVICE_KIND"
_THREAD_POOLS = ("OMP", "OPENBLAS", "MKL", "NUMBA")


@dataclass(frozen=True)
class DeviceKind:
    """One way to set a process up, with its own vector instructions, hash seed and threads."""

    name: str
    description: str
    environment: dict[str, str]
    """The environment variables that such a process starts with."""


@dataclass(frozen=True)
class OnDevice:
    """A `Build` that the Ray backend runs on a device of this kind."""

    kind: DeviceKind
    build: Build

    def __call__(self, transport: Transport) -> Handler:
        raise ValueError("only a Ray actor can be another kind of device")


def device_kinds() -> list[DeviceKind]:
    """The kinds that this processor can be. The first two differ most."""
    found, absent = _vector_paths("found"), _vector_paths("not found")
    # Each is a name, NumPy's vector paths, whether Numba compiles for this processor, and threads.
    recipes = [("native", found, True, 1), ("plain", [], False, 2)]
    if found:
        recipes.append(("plain-numpy", [], True, 4))
        recipes.append(("plain-numba", found, False, 3))
    narrow = [path for path in found if not path.startswith(("AVX512", "X86_V4"))]
    if narrow and narrow != found:
        recipes.append(("no-avx512", narrow, True, 2))

    kinds = []
    for hash_seed, (name, paths, is_numba_native, threads) in enumerate(recipes, start=1):
        environment = {_KIND_VARIABLE: name, "PYTHONHASHSEED": str(hash_seed)}
        environment |= thread_settings(threads)
        if paths != found:
            # Paths that this processor lacks are disabled too, since another node may have them.
            disabled = [path for path in found + absent if path not in paths]
            environment["NPY_DISABLE_CPU_FEATURES"] = " ".join(disabled)
            environment["NPY_ENABLE_CPU_FEATURES"] = ""
            if not paths and platform.machine() == "x86_64":
                environment["OPENBLAS_CORETYPE"] = "Nehalem"  # Matrix products without AVX.
        if not is_numba_native:
            environment |= {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}
        description = (
            f"NumPy with {' '.join(paths) or 'no extra'} vector paths, "
            f"Numba for {'this' if is_numba_native else 'a generic'} processor, "
            f"hash seed {hash_seed}, {threads} thread{'s' * (threads > 1)}"
        )
        kinds.append(DeviceKind(name, description, environment))
    return kinds


def thread_settings(threads: int) -> dict[str, str]:
    """The environment variables that give each numerical library so many threads."""
    names = [*(f"{pool}_NUM_THREADS" for pool in _THREAD_POOLS), "VECLIB_MAXIMUM_THREADS"]
    return dict.fromkeys(names, str(threads))


def _vector_paths(which: str) -> list[str]:
    """The vector instruction sets that NumPy was built for and has "found" or "not found" here."""
    config: Any = np.show_config(mode="dicts")
    return list(config["SIMD Extensions"].get(which, []))
