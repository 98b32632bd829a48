"""What users do, played on the runtime: a scenario's script, or a chaos seed.

Start with running.py, whose `run` is the main job. It has scenarios/ turn settings into users and
their preferences, and runner.py ask the runtime for every cluster's epochs. results/ adds those up,
writes the files and verifies them. unlike_devices.py serves `--mixed-devices`. chaos/ drives the
same runtime in another way, under random faults on a simulated network.
"""

from typing import TYPE_CHECKING

from ..common.lazy import lazy_names

if TYPE_CHECKING:
    from .results.summary import RunResult
    from .results.verification import Verification, verify
    from .running import run
    from .scenarios.scenario import Scenario
    from .unlike_devices import load_problem

__all__ = ["RunResult", "Scenario", "Verification", "load_problem", "run", "verify"]

__getattr__ = lazy_names(
    __name__,
    {
        ".results.summary": ["RunResult"],
        ".results.verification": ["Verification", "verify"],
        ".running": ["run"],
        ".scenarios.scenario": ["Scenario"],
        ".unlike_devices": ["load_problem"],
    },
)
