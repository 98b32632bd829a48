"""Adds up clusters as they finish, in cluster order, keeping little of each."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from hashlib import sha256

from ...planner import Metrics
from ...protocol.digests import digest_of
from ..scenarios.loaded import World
from .summary import BASELINES, ClusterResult, EpochResult, EpochSummary, Incident

_INCIDENTS_TOLD = 40


def _ignore(*_: object) -> None:
    pass


@dataclass(frozen=True)
class Observer:
    """How a run keeps its caller informed."""

    say: Callable[[str], None] = _ignore
    progress: Callable[[int, int], None] = _ignore
    """Epochs done and to do, over all clusters."""


@dataclass
class _MetricSum:
    throughput_bps: float = 0.0
    power_w: float = 0.0
    hit_rate: float = 0.0

    def add(self, metrics: Metrics) -> None:
        self.throughput_bps += metrics.throughput_bps
        self.power_w += metrics.power_w
        self.hit_rate += metrics.hit_rate

    def mean(self, count: int) -> Metrics:
        count = max(count, 1)
        return Metrics.of(self.throughput_bps / count, self.power_w / count, self.hit_rate / count)


@dataclass
class Totals:
    counts: Counter[str] = field(default_factory=Counter)
    planned: _MetricSum = field(default_factory=_MetricSum)
    baselines: dict[str, _MetricSum] = field(
        default_factory=lambda: {name: _MetricSum() for name in BASELINES}
    )

    def add(self, epoch: EpochResult) -> None:
        self.counts["committed" if epoch.committed else "failed"] += 1
        for name in ("downloads", "messages", "message_bytes", "solves"):
            self.counts[name] += getattr(epoch, name)
        if epoch.metrics:
            self.planned.add(epoch.metrics)
        for name, metrics in epoch.baselines.items():
            self.baselines[name].add(metrics)

    def summary(self, epoch: int) -> EpochSummary:
        counts = self.counts
        return EpochSummary(
            epoch=epoch,
            committed=counts["committed"],
            failed=counts["failed"],
            metrics=self.planned.mean(counts["committed"]),
            baselines={
                name: sums.mean(counts["committed"]) for name, sums in self.baselines.items()
            },
            downloads=counts["downloads"],
            messages=counts["messages"],
            message_bytes=counts["message_bytes"],
        )


class Collector:
    def __init__(
        self,
        world: World,
        observer: Observer,
        clusters_kept: int,
        write: Callable[[ClusterResult], None] = _ignore,
    ) -> None:
        self.overall = Totals()
        self.by_epoch = [Totals() for _ in range(world.scenario.epochs)]
        self.incidents: Counter[str] = Counter()
        self.kept: list[ClusterResult] = []
        self.digest = sha256(world.library_digest)
        self._observer = observer
        self._clusters_kept = clusters_kept
        self._write = write
        self._epochs = world.clusters * world.scenario.epochs
        self._epochs_done = 0
        self._incidents_told = 0
        self._next_cluster = 0
        self._early: dict[int, ClusterResult] = {}

    def count_epochs(self, count: int) -> None:
        if count:
            self._epochs_done += count
            self._observer.progress(self._epochs_done, self._epochs)

    def tell(self, cluster: str, epoch: int, incident: Incident) -> None:
        self._incidents_told += 1
        if self._incidents_told <= _INCIDENTS_TOLD:
            self._observer.say(f"cluster {cluster}, epoch {epoch}: {incident}")
        elif self._incidents_told == _INCIDENTS_TOLD + 1:
            self._observer.say("Further events are in events.csv.")

    def add(self, cluster: int, result: ClusterResult) -> None:
        self._early[cluster] = result
        while self._next_cluster in self._early:
            self._count(self._early.pop(self._next_cluster))
            self._next_cluster += 1

    def _count(self, result: ClusterResult) -> None:
        self.digest.update(digest_of(result.cluster, [each.plan_digest for each in result.epochs]))
        for epoch, totals in zip(result.epochs, self.by_epoch, strict=True):
            totals.add(epoch)
            self.overall.add(epoch)
            self.incidents.update(incident.event for incident in epoch.incidents)
        if len(self.kept) < self._clusters_kept:
            self.kept.append(result)
        self._write(result)
