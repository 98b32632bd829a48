"""What `agree()` returns."""

from msgspec import Struct

from ...coordinator.history import Incident
from ...planner import Metrics


class LiveOutcome(Struct, frozen=True, kw_only=True):
    """How one epoch of one cluster ended."""

    epoch: int
    committed: bool
    caches: dict[str, list[str]]
    """The newest committed plan, which is an earlier epoch's if this one failed."""
    metrics: Metrics | None
    baselines: dict[str, Metrics]
    downloads: int
    """The copies that this plan adds to the last. `LiveCluster.traffic` has what was fetched."""
    set_aside: tuple[str, ...]
    """The members that were left out, in this epoch or still from an earlier one."""
    incidents: tuple[Incident, ...]

    def rows(self) -> list[dict[str, str]]:
        """Who caches what, as `pandas.DataFrame` takes it."""
        return [{"user": user, "file": file} for user in self.caches for file in self.caches[user]]
