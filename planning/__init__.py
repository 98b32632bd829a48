"""One cluster, planned directly from a table, without agents."""

from .direct import PlanResult, plan

__all__ = ["PlanResult", "plan"]
