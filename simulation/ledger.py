"""One cluster's results, read off its journal entries. A resumed run reports from the same."""

from collections.abc import Iterable
from copy import deepcopy

from ..coordinator import Record
from ..coordinator.entries import (
    Accepted,
    Closed,
    Entry,
    Failed,
    Founded,
    Noted,
    Rejoined,
    SetAside,
)
from ..protocol.arrays import cached_files
from .cluster_run import Admission
from .results.summary import ClusterResult, EpochResult, Incident
from .scenarios.loaded import World
from .scoring import Score, Scorer


class Ledger:
    def __init__(self, world: World, scorer: Scorer, cluster: int) -> None:
        self.epochs: list[EpochResult] = []
        self._world = world
        self._scorer = scorer
        self._cluster = cluster
        self._record: Record | None = None
        self._incidents: list[Incident] = []

    @property
    def is_finished(self) -> bool:
        return len(self.epochs) == self._world.scenario.epochs

    def admission(self) -> Admission:
        """With a copy of the record, since a cell in this process would change it."""
        record = deepcopy(self._record)
        return Admission(self._cluster, record, len(self.epochs))

    def add(self, entries: Iterable[Entry]) -> list[tuple[int, Incident]]:
        """Returns the incidents among the entries, each with its epoch."""
        incidents = []
        for entry in entries:
            if isinstance(entry, Founded):
                self._record = Record(entry)
            elif self._record:
                if incident := self._incident(self._record, entry):
                    self._incidents.append(incident)
                    incidents.append((len(self.epochs) + 1, incident))
                self._record.apply(entry)
                if isinstance(entry, Closed):
                    self.epochs.append(self._close(self._record, entry))
        return incidents

    def result(self) -> ClusterResult:
        files = self._world.source.files
        caches = self._record.caches if self._record else {}
        named = {user: [files[i] for i in cached_files(cache)] for user, cache in caches.items()}
        return ClusterResult(self._world.name(self._cluster), self.epochs, named)

    @staticmethod
    def _incident(record: Record, entry: Entry) -> Incident | None:
        match entry:
            case Accepted():
                return _membership_change(record, entry)
            case Noted():
                return Incident(entry.event, entry.user, entry.detail)
            case SetAside():
                return Incident("set-aside", entry.user, entry.reason)
            case Rejoined():
                return Incident("rejoined", entry.user)
            case Failed():
                return Incident("epoch-failed", detail=entry.reason)
        return None

    def _close(self, record: Record, closed: Closed) -> EpochResult:
        incidents, self._incidents = tuple(self._incidents), []
        committed = record.committed_epoch == closed.epoch
        score = self._scorer.score(record) if committed else Score(None, {}, 0)
        return EpochResult(
            epoch=closed.epoch,
            committed=committed,
            agreed=tuple(record.caches) if committed else (),
            set_aside=tuple(sorted({each.user for each in incidents if each.event == "set-aside"})),
            plan_digest=record.plan_digest.hex() if committed else "",
            metrics=score.metrics,
            baselines=score.baselines,
            downloads=score.downloads,
            messages=closed.messages,
            message_bytes=closed.message_bytes,
            solves=closed.solves,
            processes=closed.processes,
            incidents=incidents,
        )


def _membership_change(record: Record, update: Accepted) -> Incident | None:
    before = record.present.get(update.user)
    if update.profile is None:
        return Incident("left", update.user) if before else None
    if before is None:
        return Incident("joined", update.user) if record.epoch else None
    if before.profile.active != update.profile.active:
        return Incident(
            "turned-active" if update.profile.active else "turned-inactive", update.user
        )
    return None
