"""What users do, played on the runtime: a scenario's script, or a chaos seed."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ..common.errors import RunError
    from .results.summary import RunResult
    from .results.verification import Verification, verify
    from .running import run
    from .scenarios.scenario import Scenario
    from .unlike_devices import load_problem

__all__ = ["RunError", "RunResult", "Scenario", "Verification", "load_problem", "run", "verify"]

# Loaded on first use, because a base station renders its results without any of them.
_HOMES = {
    "RunError": "..common.errors",
    "RunResult": ".results.summary",
    "Scenario": ".scenarios.scenario",
    "Verification": ".results.verification",
    "load_problem": ".unlike_devices",
    "run": ".running",
    "verify": ".results.verification",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_HOMES[name], __name__), name)
