"""`plan` and its result, which live in studies/planning.py. Programs may import them from here."""

from .studies.planning import PlanResult, plan

__all__ = ["PlanResult", "plan"]
