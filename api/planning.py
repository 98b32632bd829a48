"""The released path of `plan` and its result."""

from .studies.planning import PlanResult, plan

__all__ = ["PlanResult", "plan"]
