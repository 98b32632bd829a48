"""Adds up a run's epochs, in cluster order, and keeps little of each."""

from collections import Counter, defaultdict
from collections.abc import Callable
from hashlib import sha256
from pathlib import Path

import numpy as np

from ...common.phases import ShowProgress, tell
from ...common.wording import printable
from ...coordinator.history import Incident
from ...planner import Metrics
from ...planner.solvers import BASELINES
from ...protocol.digests import digest_of
from ..scenarios.loaded import LoadedScenario
from .epochs import COUNTS, PLAN, EncodedEpoch, EpochResult
from .gains import Gains
from .summary import ClusterResult, EpochSummary, RunResult, Seconds
from .traffic import TrafficSums

_INCIDENTS_TOLD = 40


class _EpochSum:
    """The running sums of some epochs' counts and metrics."""

    def __init__(self) -> None:
        self.counts: dict[str, int] = defaultdict(int)
        self._sums = {design: np.zeros(5) for design in (PLAN, *BASELINES)}
        """The sums of throughput, power, hit rate, own share and utility, for each design."""

    def add(self, epoch: EpochResult) -> None:
        self.counts["committed" if epoch.committed else "failed"] += 1
        self.counts["disagreements"] += any(each.shows_dissent for each in epoch.incidents)
        for name in COUNTS:
            self.counts[name] += getattr(epoch, name)
        for design, each in {PLAN: epoch.metrics, **epoch.baselines}.items():
            if each:
                others = epoch.own_share[design], epoch.utility[design]
                self._sums[design] += (each.throughput_bps, each.power_w, each.hit_rate, *others)

    def summary(self, epoch: int) -> EpochSummary:
        counts, committed = self.counts, self.counts["committed"]
        means = {name: (sums / max(committed, 1)).tolist() for name, sums in self._sums.items()}
        return EpochSummary(
            epoch=epoch,
            committed=committed,
            failed=counts["failed"],
            metrics=Metrics.of(*means[PLAN][:3]),
            baselines={name: Metrics.of(*means[name][:3]) for name in BASELINES},
            downloads=counts["downloads"],
            messages=counts["messages"],
            message_bytes=counts["message_bytes"],
            own_share={name: mean[3] for name, mean in means.items() if committed},
            utility={name: mean[4] for name, mean in means.items() if committed},
        )


class Totals:
    """Collects a run's epochs as they close, and makes its `RunResult`.

    Clusters finish in any order, but are counted and written in the order of their numbers, so that
    the sums, the digest and the files do not depend on timing.
    """

    def __init__(
        self,
        loaded: LoadedScenario,
        progress: ShowProgress,
        clusters_kept: int,
        write: Callable[[EncodedEpoch], None] | None,
        traffic: TrafficSums | None,
    ) -> None:
        self.overall = _EpochSum()
        self.by_epoch = [_EpochSum() for _ in range(loaded.scenario.epochs)]
        self.incidents: Counter[str] = Counter()
        self.kept: list[ClusterResult] = []
        self.digest = sha256(loaded.terms.library_digest)
        self._gains = Gains(loaded.scenario)
        self._loaded = loaded
        self._progress = progress
        self._clusters_kept = clusters_kept
        self._write, self._traffic = write, traffic
        self._epochs = loaded.clusters * loaded.scenario.epochs
        self._epochs_done = 0
        self._incidents_told = 0
        self._next_cluster = 0
        self._uncounted: dict[int, list[EncodedEpoch]] = defaultdict(list)
        """The closed epochs of each cluster whose turn to be counted has not come."""

    def tell(self, cluster: int, epoch: int, incident: Incident) -> None:
        """Tell the user of an incident as it happens, unless many have been told already."""
        self._incidents_told += 1
        if self._incidents_told <= _INCIDENTS_TOLD:
            tell(printable(f"cluster {self._loaded.name(cluster)}, epoch {epoch}: {incident}"))
        elif self._incidents_told == _INCIDENTS_TOLD + 1:
            tell("Further events are in events.csv.")

    def add(self, cluster: int, epoch: EncodedEpoch) -> None:
        """Take a closed epoch, and count every finished cluster whose turn has come."""
        self._uncounted[cluster].append(epoch)
        self._epochs_done += 1
        self._progress(self._epochs_done, self._epochs)
        while len(self._uncounted.get(self._next_cluster, ())) == len(self.by_epoch):
            self._count_cluster(
                self._loaded.name(self._next_cluster), self._uncounted.pop(self._next_cluster)
            )
            self._next_cluster += 1

    def result(self, placement: str, actors: int, seconds: Seconds, out: Path | None) -> RunResult:
        overall = self.overall.summary(epoch=0)
        return RunResult(
            clusters=self._loaded.clusters,
            agents=self._loaded.load.agents,
            agent_actors=actors,
            placement=placement,
            solves=self.overall.counts["solves"],
            epochs_committed=overall.committed,
            epochs_failed=overall.failed,
            disagreements=self.overall.counts["disagreements"],
            digest=self.digest.hexdigest(),
            traffic=self._traffic.result() if self._traffic else None,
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

    def _count_cluster(self, name: str, epochs: list[EncodedEpoch]) -> None:
        results = [each.result for each in epochs]
        self.digest.update(digest_of(name, [each.plan_digest for each in results]))
        self._gains.add(results)
        if self._traffic:
            self._traffic.add([each.traffic for each in epochs if each.traffic])
        for epoch, sums in zip(epochs, self.by_epoch, strict=True):
            sums.add(epoch.result)
            self.overall.add(epoch.result)
            for incident in epoch.result.incidents:
                self.incidents[incident.event] += 1
            if self._write:
                self._write(epoch)
        if len(self.kept) < self._clusters_kept:
            self.kept.append(ClusterResult(name, results, epochs[-1].caches))
