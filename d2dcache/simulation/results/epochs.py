"""The result of one epoch of one cluster, and its rows in a run's CSV files.

Stations render the rows of the agreement, and the driver adds those of the requests.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

from msgspec import Struct

from ...common.csv_output import CsvRenderer
from ...coordinator.history import Incident
from ...coordinator.loop import EpochReply, EpochRequest
from ...planner import Metrics
from ...planner.solvers import BASELINES
from ...protocol.arrays import cached_files
from ...runtime.events import event_rows
from ...runtime.serving.closed_plan import ClosedPlan

if TYPE_CHECKING:  # A base station must not load the agents.
    from ...agents.totals import TrafficTotals

PLAN = "plan"
"""The key of the committed plan in mappings whose other keys are the baselines' names."""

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
    """What happened in one epoch of one cluster, and what its plan achieves."""

    epoch: int
    committed: bool
    agreed: tuple[str, ...]
    """The users who voted for the committed plan: all of its members."""
    set_aside: tuple[str, ...]
    plan_digest: str
    metrics: Metrics | None
    """What the committed plan achieves on the preferences that it was made for, if there is one."""
    baselines: dict[str, Metrics]
    downloads: int
    """How many copies in the plan their users did not hold before."""
    messages: int
    message_bytes: int
    solves: int
    """How many times agents worked out a plan."""
    processes: int
    """The number of distinct processes in which agents answered."""
    incidents: tuple[Incident, ...]
    own_share: dict[str, float]
    """The share of requests that the user's own cache meets, for the plan and each baseline."""
    utility: dict[str, float]
    """The objective's value before any refill cost, for the plan and each baseline.

    For energy efficiency, it is the numerator.
    """


def epoch_row(cluster: str, epoch: EpochResult) -> list[object]:
    """The cells of one row of epochs.csv, in the order of `EPOCH_COLUMNS`."""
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


class EncodedEpoch(NamedTuple):
    """One epoch of one cluster, ready for the driver to count and to write."""

    result: EpochResult
    caches: dict[str, list[str]]
    """Each user's files, after the last epoch of one of the `clusters_kept`. Otherwise empty."""
    texts: tuple[str, ...]
    """The text to append to caches.csv, epochs.csv, events.csv and traffic.csv, if any."""
    plan: ClosedPlan | None
    """What the devices are to follow, until the epoch's requests have been played."""
    traffic: "dict[str, TrafficTotals] | None" = None
    """What the requests after this epoch have cost, by policy."""


@dataclass(frozen=True)
class ResultEncoder:
    """Turns an epoch's reply into its result and CSV rows. It runs in the stations."""

    files: Sequence[str]
    clusters_kept: int
    """How many of the first clusters appear in full in the run's result."""
    render: CsvRenderer | None
    """What turns rows into CSV text, or None if no files are written."""
    has_requests: bool

    def __call__(self, request: EpochRequest, reply: EpochReply) -> EncodedEpoch | EpochReply:
        """Encode a reply. One with no score yet, or with differing plans, is left to the driver."""
        if reply.split or reply.lacks_score:
            return reply
        return self.encode(request, reply)

    def encode(self, request: EpochRequest, reply: EpochReply) -> EncodedEpoch:
        result, name, files = _result(reply), request.founded.name, self.files
        last = reply.outcome.caches if request.is_last else {}
        caches = {user: [files[i] for i in cached_files(cache)] for user, cache in last.items()}
        texts: tuple[str, ...] = ()
        if render := self.render:
            epochs = [epoch_row(name, result)]
            events = event_rows(name, result.epoch, result.incidents)
            texts = render.caches(name, caches), render.rows(epochs), render.rows(events)
        kept = caches if request.cluster < self.clusters_kept else {}
        plan = ClosedPlan.of(reply.outcome, request.faults) if self.has_requests else None
        return EncodedEpoch(result, kept, texts, plan)


def _result(reply: EpochReply) -> EpochResult:
    outcome, closed = reply.outcome, reply.outcome.closed
    metrics, baselines, downloads, own_shares, utilities = reply.score or (None, {}, 0, (), ())
    designs = (PLAN, *baselines) if metrics else ()
    return EpochResult(
        epoch=closed.epoch,
        committed=outcome.committed,
        agreed=tuple(outcome.caches) if outcome.committed else (),
        set_aside=outcome.set_aside,
        plan_digest=outcome.plan_digest.hex() if outcome.committed else "",
        metrics=metrics,
        baselines=baselines,
        downloads=downloads,
        messages=closed.messages,
        message_bytes=closed.message_bytes,
        solves=closed.solves,
        processes=closed.processes,
        incidents=outcome.incidents,
        own_share=dict(zip(designs, own_shares, strict=True)),
        utility=dict(zip(designs, utilities, strict=True)),
    )
