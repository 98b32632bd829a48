"""Scenarios, and the drivers that run agents and coordinators: on Ray, in-process, or in chaos."""

from .driver import RunError
from .results import RunResult
from .running import run
from .scenario import Scenario
from .verification import Verification, verify

__all__ = ["RunError", "RunResult", "Scenario", "Verification", "run", "verify"]
