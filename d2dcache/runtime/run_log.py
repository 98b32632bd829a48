"""What the driver keeps of a run besides the clusters' entries, to tell what happened."""

import time
from collections import deque
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import msgspec

from ..coordinator import Journal
from ..coordinator.history import Incident
from ..coordinator.loop import EpochRequest
from .events import RunClock, event_rows
from .station_links import MOST_LOG_LINES, LogLine
from .stored_run import RunDescription
from .transport import LostNode

_EPOCHS_KEPT = 8
_GRAVE_EVENTS = frozenset({"epoch-failed", "wrong-commit"})


class EpochLog(NamedTuple):
    """The messages and incidents of one cluster's epoch, in order of time."""

    cluster: str
    epoch: int
    lines: list[LogLine]


class DriverEvent(NamedTuple):
    """An incident that no base station has seen. That of a node has no cluster and no epoch."""

    cluster: str
    epoch: int | None
    incident: Incident


class RunLog:
    """A run's clock, the driver's own events, and the logs of the epochs with most trouble.

    The events are stored in the journal, if there is one. The logs end with this process.
    """

    def __init__(self, journal: Journal | None) -> None:
        stored = RunDescription.of(journal) if journal else None
        self.clock = RunClock(stored.began if stored else time.time())
        self.events = msgspec.convert(stored.driver_events if stored else [], list[DriverEvent])
        self.troubled_epochs = 0
        """How many epochs have had trouble since this process began, whether kept or not."""
        self._journal = journal
        self._nodes_lost = 0
        self._under_way: dict[int, deque[LogLine]] = {}
        self._kept: list[tuple[tuple[object, ...], EpochLog]] = []
        """The logs, each after its rank: the lower, the more it deserves to be shown."""

    @property
    def epochs(self) -> list[EpochLog]:
        """The logs that were kept, by cluster and epoch."""
        return [log for _, log in sorted(self._kept, key=lambda each: each[0][-2:])]

    def event_rows(self) -> list[tuple[object, ...]]:
        rows = (event_rows(cluster, epoch, [each]) for cluster, epoch, each in self.events)
        return [row for (row,) in rows]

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
        """Add an event, and journal it. Nobody else may be using the journal."""
        self.events.append(event)
        if self._journal:
            self._journal.store_meta({"driver events": msgspec.json.encode(self.events).decode()})

    def extend(self, logs: Mapping[int, Iterable[LogLine]], is_journalled: bool = True) -> None:
        """Take what a station's step has logged, by cluster, so that it outlasts the station.

        Of a step that was never journalled, the messages went out but the decisions do not stand.
        """
        for cluster, lines in logs.items():
            log = self._under_way.setdefault(cluster, deque(maxlen=MOST_LOG_LINES))
            log.extend(each for each in lines if is_journalled or not isinstance(each, Incident))

    def close(self, request: EpochRequest) -> None:
        """End a request's log. Failures are kept first, then scripted faults, then the earliest."""
        lines = self._under_way.pop(request.cluster, None)
        if lines and request.sync_users is None:
            events = {each.event for each in lines if isinstance(each, Incident)}
            is_mild = not events & _GRAVE_EVENTS, not request.faults, "set-aside" not in events
            log = EpochLog(request.founded.name, request.epoch, list(lines))
            self._kept.append(((*is_mild, request.cluster, request.epoch), log))
            self._kept = sorted(self._kept, key=lambda each: each[0])[:_EPOCHS_KEPT]
            self.troubled_epochs += 1
