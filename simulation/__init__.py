"""Scenarios, and the drivers that run agents and coordinators: on Ray, in-process, or in chaos."""

from ..planner.errors import RunError
from .results.summary import RunResult
from .results.verification import Verification, verify
from .running import run
from .scenarios.scenario import Scenario
from .unlike_devices import load_problem

__all__ = ["RunError", "RunResult", "Scenario", "Verification", "load_problem", "run", "verify"]
