"""What the driver keeps of a run besides the clusters' entries, to tell what happened."""

import time
from collections import deque
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import msgspec

from ..coordinator import Journal
from ..coordinator.history import Incident
from ..coordinator.loop import EpochRequest
from ..reports.page import MessageDiagram
from .diagrams import MOST_DIAGRAMS, EpochLog, message_diagram
from .events import RunClock, event_rows
from .station_links import MOST_LOG_LINES, LogLine
from .stored_run import RunDescription
from .transport import LostNode

_GRAVE_EVENTS = frozenset({"epoch-failed", "wrong-commit"})


class _DrawnEpoch(NamedTuple):
    rank: tuple[int, ...]
    """The lower, the more it deserves to be shown. It ends with the cluster and the epoch."""
    diagram: MessageDiagram


class DriverEvent(NamedTuple):
    """An incident that no base station has seen. That of a node has no cluster and no epoch."""

    cluster: str
    epoch: int | None
    incident: Incident


class RunLog:
    """A run's clock, the driver's own events, and the diagrams of the epochs with most trouble.

    Events and diagrams are stored in the journal, if there is one, so a resumed run has them too.
    """

    def __init__(self, journal: Journal | None) -> None:
        stored = RunDescription.of(journal) if journal else None
        self.clock = RunClock(stored.began if stored else time.time())
        self.events = msgspec.convert(stored.driver_events if stored else [], list[DriverEvent])
        self._drawn = msgspec.convert(
            stored.diagrams if stored else [], list[_DrawnEpoch], str_keys=True
        )
        self._journal = journal
        self._nodes_lost = 0
        self._under_way: dict[int, deque[LogLine]] = {}

    @property
    def diagrams(self) -> list[MessageDiagram]:
        """The diagrams that were kept, by cluster and epoch."""
        return [each.diagram for each in sorted(self._drawn, key=lambda each: each.rank[-2:])]

    def event_rows(self) -> list[tuple[object, ...]]:
        return [event_rows(cluster, epoch, [each])[0] for cluster, epoch, each in self.events]

    def stamped(self, incident: Incident) -> Incident:
        """The incident with the present time."""
        return msgspec.structs.replace(incident, time_s=round(self.clock(), 3))

    def note(self, incident: Incident, cluster: str, epoch: int) -> Incident:
        """Stamp an event of the driver's own, and store it if there is a journal."""
        incident = self.stamped(incident)
        if self._journal:
            self._keep(DriverEvent(cluster, epoch, incident))
        return incident

    def note_lost(self, nodes: Sequence[LostNode]) -> None:
        """Make an event of each new one among all the nodes that the backend has lost."""
        for name, address, unix_time in nodes[self._nodes_lost :]:
            time_s = round(unix_time - self.clock.began, 3)
            self._keep(
                DriverEvent("", None, Incident("node-lost", "", f"at {address}", time_s, name))
            )
            self._nodes_lost += 1

    def _keep(self, event: DriverEvent) -> None:
        self.events.append(event)
        self._store("driver events", self.events)

    def _store(self, key: str, values: object) -> None:
        """Replace a field of the `RunDescription`. Nobody else may be using the journal."""
        if self._journal:
            self._journal.store_meta({key: msgspec.json.encode(values).decode()})

    def extend(self, logs: Mapping[int, Iterable[LogLine]], is_journalled: bool = True) -> None:
        """Take what a station's step has logged, by cluster, so that it outlasts the station.

        Of a step that was never journalled, the messages went out but the decisions do not stand.
        """
        for cluster, lines in logs.items():
            log = self._under_way.setdefault(cluster, deque(maxlen=MOST_LOG_LINES))
            log.extend(each for each in lines if is_journalled or not isinstance(each, Incident))

    def close(self, request: EpochRequest) -> None:
        """End a request's log. Failures rank first, then scripted faults, then the earliest."""
        lines = self._under_way.pop(request.cluster, None)
        if not lines or request.sync_users is not None:
            return
        events = {each.event for each in lines if isinstance(each, Incident)}
        is_mild = not events & _GRAVE_EVENTS, not request.faults, "set-aside" not in events
        rank = *map(int, is_mild), request.cluster, request.epoch
        if len(self._drawn) < MOST_DIAGRAMS or rank < self._drawn[-1].rank:
            diagram = message_diagram(EpochLog(request.founded.name, request.epoch, list(lines)))
            drawn = [*self._drawn, _DrawnEpoch(rank, diagram)]
            self._drawn = sorted(drawn, key=lambda each: each.rank)[:MOST_DIAGRAMS]
            self._store("diagrams", self._drawn)
