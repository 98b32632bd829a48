"""Adds up a run's epochs, in cluster order, and keeps little of each."""

from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from hashlib import sha256
from pathlib import Path

from ...common.phases import ShowProgress, tell
from ...coordinator.history import Incident
from ...planner import Metrics
from ...planner.solvers import BASELINES
from ...protocol.digests import digest_of
from ..scenarios.loaded import LoadedScenario
from .epochs import EpochResult
from .gains import Gains
from .summary import ClusterResult, EpochSummary, RunResult, Seconds
from .tables import EncodedEpoch

_INCIDENTS_TOLD = 40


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
class EpochSum:
    committed: int = 0
    failed: int = 0
    disagreements: int = 0
    downloads: int = 0
    messages: int = 0
    message_bytes: int = 0
    solves: int = 0
    planned: _MetricSum = field(default_factory=_MetricSum)
    baselines: dict[str, _MetricSum] = field(
        default_factory=lambda: {name: _MetricSum() for name in BASELINES}
    )
    own_share: defaultdict[str, float] = field(default_factory=lambda: defaultdict(float))
    utility: defaultdict[str, float] = field(default_factory=lambda: defaultdict(float))

    def add(self, epoch: EpochResult) -> None:
        self.committed += epoch.committed
        self.failed += not epoch.committed
        self.disagreements += any(incident.shows_dissent for incident in epoch.incidents)
        self.downloads += epoch.downloads
        self.messages += epoch.messages
        self.message_bytes += epoch.message_bytes
        self.solves += epoch.solves
        if epoch.metrics:
            self.planned.add(epoch.metrics)
        for name, metrics in epoch.baselines.items():
            self.baselines[name].add(metrics)
        for design, share in epoch.own_share.items():
            self.own_share[design] += share
            self.utility[design] += epoch.utility[design]

    def summary(self, epoch: int) -> EpochSummary:
        return EpochSummary(
            epoch=epoch,
            committed=self.committed,
            failed=self.failed,
            metrics=self.planned.mean(self.committed),
            baselines={name: sums.mean(self.committed) for name, sums in self.baselines.items()},
            downloads=self.downloads,
            messages=self.messages,
            message_bytes=self.message_bytes,
            own_share={design: total / self.committed for design, total in self.own_share.items()},
            utility={design: total / self.committed for design, total in self.utility.items()},
        )


class Totals:
    def __init__(
        self,
        loaded: LoadedScenario,
        progress: ShowProgress,
        clusters_kept: int,
        write: Callable[[EncodedEpoch], None] | None,
    ) -> None:
        self.overall = EpochSum()
        self.by_epoch = [EpochSum() for _ in range(loaded.scenario.epochs)]
        self.incidents: Counter[str] = Counter()
        self.kept: list[ClusterResult] = []
        self.digest = sha256(loaded.terms.library_digest)
        self._gains = Gains(loaded.scenario)
        self._loaded = loaded
        self._progress = progress
        self._clusters_kept = clusters_kept
        self._write = write
        self._epochs = loaded.clusters * loaded.scenario.epochs
        self._epochs_done = 0
        self._incidents_told = 0
        self._next_cluster = 0
        self._early: dict[int, list[EncodedEpoch]] = defaultdict(list)

    def tell(self, cluster: str, epoch: int, incident: Incident) -> None:
        self._incidents_told += 1
        if self._incidents_told <= _INCIDENTS_TOLD:
            tell(f"cluster {cluster}, epoch {epoch}: {incident}")
        elif self._incidents_told == _INCIDENTS_TOLD + 1:
            tell("Further events are in events.csv.")

    def add(self, cluster: int, epoch: EncodedEpoch) -> None:
        self._early[cluster].append(epoch)
        self._epochs_done += 1
        self._progress(self._epochs_done, self._epochs)
        while len(self._early.get(self._next_cluster, ())) == len(self.by_epoch):
            self._count(self._loaded.name(self._next_cluster), self._early.pop(self._next_cluster))
            self._next_cluster += 1

    def result(self, placement: str, actors: int, seconds: Seconds, out: Path | None) -> RunResult:
        overall = self.overall.summary(epoch=0)
        return RunResult(
            clusters=self._loaded.clusters,
            agents=self._loaded.load.agents,
            agent_actors=actors,
            placement=placement,
            solves=self.overall.solves,
            epochs_committed=overall.committed,
            epochs_failed=overall.failed,
            disagreements=self.overall.disagreements,
            digest=self.digest.hexdigest(),
            metrics=overall.metrics,
            baselines=overall.baselines,
            downloads=overall.downloads,
            messages=overall.messages,
            message_bytes=overall.message_bytes,
            incidents=dict(self.incidents),
            seconds=seconds,
            by_epoch=[sums.summary(epoch) for epoch, sums in enumerate(self.by_epoch, 1)],
            by_cluster=self.kept,
            out=str(out) if out else None,
            scenario=self._loaded.scenario.values(),
            own_share=overall.own_share,
            utility=overall.utility,
            gain=self._gains.overall(overall),
            spread=self._gains.spread(self._loaded.name),
            sizes=segments.sizing if (segments := self._loaded.segments) else None,
            contacts=self._loaded.linking,
        )

    def _count(self, name: str, epochs: list[EncodedEpoch]) -> None:
        results = [each.result for each in epochs]
        self.digest.update(digest_of(name, [each.plan_digest for each in results]))
        self._gains.add(results)
        for epoch, sums in zip(epochs, self.by_epoch, strict=True):
            sums.add(epoch.result)
            self.overall.add(epoch.result)
            for incident in epoch.result.incidents:
                self.incidents[incident.event] += 1
            if self._write:
                self._write(epoch)
        if len(self.kept) < self._clusters_kept:
            self.kept.append(ClusterResult(name, results, epochs[-1].caches))
