"""The caching designs that a study compares: built-in solvers, and policies of the user's own."""

from typing import TypeVar

from msgspec import Struct, structs

from ...common.errors import require_known
from ...planner import Settings, WeightedSum
from ...planner.objectives import OBJECTIVES
from ...planner.solvers import SOLVERS

AnySettings = TypeVar("AnySettings", bound=Settings)


class Design(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """One curve. What it leaves unset comes from the study."""

    name: str = ""
    solver: str | None = None
    objective: str | WeightedSum | None = None
    zeta: float | None = None
    homogeneous: bool = False
    """Plan and evaluate as if every user's taste were the system-wide popularity."""

    @classmethod
    def of(cls, entry: "str | Design") -> "Design":
        """The named design that an entry in a study's `designs` stands for."""
        if isinstance(entry, Design):
            return structs.replace(entry, name=entry.name or entry._description())
        require_known("design", entry, [*OBJECTIVES, *SOLVERS, "homogeneous"])
        if entry in OBJECTIVES:
            return cls(name=entry, objective=entry)
        if entry in SOLVERS:
            return cls(name=entry, solver=entry)
        return cls(name=entry, homogeneous=True)

    def applied_to(self, settings: AnySettings) -> AnySettings:
        choices = {"solver": self.solver, "objective": self.objective, "zeta": self.zeta}
        chosen = {key: value for key, value in choices.items() if value is not None}
        return type(settings)(**structs.asdict(settings) | chosen)

    def _description(self) -> str:
        parts = (
            "weighted sum" if isinstance(self.objective, WeightedSum) else self.objective,
            self.solver,
            None if self.zeta is None else f"zeta {self.zeta:g}",
            "homogeneous" if self.homogeneous else None,
        )
        return ", ".join(filter(None, parts)) or "default"
