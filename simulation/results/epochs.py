"""The result of one epoch of one cluster, and its row in epochs.csv."""

from msgspec import Struct

from ...coordinator.history import Incident
from ...planner import Metrics
from ...planner.solvers import BASELINES

PLAN = "plan"
"""The committed plan's key, beside the baselines' names, wherever figures go by design."""

COUNTS = ("downloads", "messages", "message_bytes", "solves")
_METRICS = Metrics.__struct_fields__
EPOCH_COLUMNS = (
    *("cluster", "epoch", "status", "agreed", "set_aside"),
    *_METRICS,
    *(f"{baseline}_{metric}" for baseline in BASELINES for metric in _METRICS),
    *COUNTS,
    "plan_digest",
)


class EpochResult(Struct, frozen=True, kw_only=True):
    epoch: int
    committed: bool
    agreed: tuple[str, ...]
    """The users who voted for the committed plan: all of its members."""
    set_aside: tuple[str, ...]
    plan_digest: str
    metrics: Metrics | None
    """Of the committed plan, on the preferences that it was made for."""
    baselines: dict[str, Metrics]
    downloads: int
    messages: int
    message_bytes: int
    solves: int
    processes: int
    """The distinct processes in which agents answered."""
    incidents: tuple[Incident, ...]
    own_share: dict[str, float] = {}
    """By design, the share of requests that the user's own cache meets."""
    utility: dict[str, float] = {}
    """By design, the objective before any refill cost; for energy efficiency, its numerator."""


def epoch_row(cluster: str, epoch: EpochResult) -> list[object]:
    scored = [epoch.metrics, *map(epoch.baselines.get, BASELINES)]
    return [
        cluster,
        epoch.epoch,
        "committed" if epoch.committed else "failed",
        len(epoch.agreed),
        len(epoch.set_aside),
        *(getattr(metrics, name) if metrics else None for metrics in scored for name in _METRICS),
        *(getattr(epoch, name) for name in COUNTS),
        epoch.plan_digest,
    ]
