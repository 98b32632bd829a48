"""Where a job runs, and at what pace. Without faults, none of this changes a plan."""

from msgspec import Struct

from ..common.errors import InputError, require_known, require_range
from ..coordinator.machine import PATIENCE

SHORTEST_ROUND_SECONDS = 20.0
"""By default. Long enough that, with the usual patience, agents outlast the loss of their node."""


class Execution(Struct, frozen=True):
    backend: str = "ray"
    address: str | None = None
    cpus: int | None = None
    placement: str = "auto"
    round_seconds: float | None = None
    patience: int = PATIENCE

    def __post_init__(self) -> None:
        require_known("backend", self.backend, ("ray", "local"))
        require_known("placement", self.placement, ("auto", "per-user", "pooled"))
        require_range("patience", self.patience, 1, 1000)
        if self.round_seconds is not None:
            require_range("round_seconds", self.round_seconds, 0.01, 86_400)
        if self.cpus is not None:
            require_range("cpus", self.cpus, 1)
        if self.address and self.backend == "local":
            raise InputError("address joins a Ray cluster, but the backend is local; drop one")
