"""What users do, played on the runtime: a scenario's script, or a chaos seed."""

from typing import TYPE_CHECKING

from ..common.lazy import lazy_names

if TYPE_CHECKING:
    from ..common.errors import RunError
    from .results.summary import RunResult
    from .results.verification import Verification, verify
    from .running import run
    from .scenarios.scenario import Scenario
    from .unlike_devices import load_problem

__all__ = ["RunError", "RunResult", "Scenario", "Verification", "load_problem", "run", "verify"]

__getattr__ = lazy_names(
    __name__,
    {
        "..common.errors": ["RunError"],
        ".results.summary": ["RunResult"],
        ".results.verification": ["Verification", "verify"],
        ".running": ["run"],
        ".scenarios.scenario": ["Scenario"],
        ".unlike_devices": ["load_problem"],
    },
)
