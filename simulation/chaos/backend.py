"""The real driver and station. Either may crash at any step, and only the disk survives."""

from collections.abc import Mapping, Sequence
from typing import Any

from ...common.errors import RunError
from ...coordinator.entries import Failed, Rejoined, SetAside
from ...coordinator.history import ClusterHistory, replay
from ...coordinator.journal import Encoded
from ...coordinator.loop import Pace
from ...runtime.driver import MAX_CRASHES_IN_A_ROW, Driver
from ...runtime.station import Station, StationReply, StationRequest
from .clock import LATENCY, ROUND
from .cluster import SimulatedCluster
from .faults import FaultSchedule
from .hosts import Crash, Machine, StationTransport
from .promises import Promise, require


class SimulatedBackend:
    """It is the driver's disk, and its transport to the one station."""

    def __init__(
        self,
        schedule: FaultSchedule,
        clusters: Sequence[SimulatedCluster],
        pace: Pace,
        hosts_are_shared: bool,
    ) -> None:
        self._schedule = schedule
        self._clusters = clusters
        self._pace = pace
        self._hosts_are_shared = hosts_are_shared
        self._machines: dict[str, Machine] = {}
        for cluster in clusters:
            for host in sorted({*cluster.request.hosts.values()} - self._machines.keys()):
                self._machines[host] = Machine(host, cluster.schedule, clusters)
        self._replies: list[tuple[int, StationReply | None]] = []
        self._outages = 0
        self._station = self._new_station()
        self.driver = Driver(self, self, timeout_seconds=1)

    def step(self) -> None:
        untold = {number for number, each in enumerate(self._clusters) if each.is_open}
        try:
            for _, progress in self.driver.step():
                for cluster, reply in progress.replies.items():
                    self._clusters[cluster].checker.reported_outcome(reply.outcome)
                    untold.discard(cluster)
            is_told = all(self._clusters[each].is_open for each in untold)
            require(is_told, Promise.PROGRESS, "an epoch closed, and the driver was not told")
        except (Crash, RunError) as error:
            if isinstance(error, RunError) and self._outages < MAX_CRASHES_IN_A_ROW:
                raise
            self._outages = 0
            self._outage(loses_station=self._schedule.chance(0.5))
            self.driver = Driver(self, self, timeout_seconds=1)
            for each in self._clusters:
                if each.is_open:
                    self.driver.open(0, each.request)

    def start(self, actor: str, request: Any, tag: int) -> None:
        try:
            progress = self._call(request)
        except Crash:
            progress = None
            self._outage(loses_station=True)
        self._replies.append((tag, progress))

    def finished(self, timeout: float) -> list[tuple[int, StationReply | None]]:
        replies, self._replies = self._replies, []
        return replies

    def crash(self, actor: str) -> None:
        self._outage(loses_station=True)

    def append(self, entries_by_cluster: Mapping[int, Encoded]) -> None:
        schedule = self._schedule
        schedule.clock.run(schedule.up_to(LATENCY))
        written = {cluster: each.decoded() for cluster, each in entries_by_cluster.items()}
        # Recovery from a rare entry is the likeliest to be wrong.
        is_rare = any(isinstance(each, Failed | SetAside | Rejoined) for each in written.get(0, ()))
        fault = schedule.draw_fault("write", "at a write", odds=4 if is_rare else 1)
        if fault == "driver-crash" and schedule.chance(0.5):
            raise Crash
        for cluster, encoded in entries_by_cluster.items():
            for (_, number, *_), entry in zip(encoded.entries, written[cluster], strict=True):
                self._clusters[cluster].write(number, entry)
        for each in self._clusters:
            each.checker.check_write()
        if fault == "driver-crash":
            raise Crash
        if fault:
            self._outage(loses_station=True)

    def past(self, cluster: int) -> ClusterHistory | None:
        return replay(self._clusters[cluster].journal)

    def _call(self, orders: StationRequest) -> StationReply | None:
        progress = self._handle(orders)
        if not (progress and progress.entries):
            return progress
        if fault := self._schedule.draw_fault("step that writes", "station"):
            self._outage(loses_station=fault == "coordinator-crash-before-journal")
            if fault != "repeated-call":
                return None
            pasts = {cluster: past for cluster in orders.pasts if (past := self.past(cluster))}
            return self._handle(orders._replace(pasts=pasts))  # It has changed the first copy.
        return progress

    def _handle(self, orders: StationRequest) -> StationReply | None:
        if orders.step == 0:
            self._schedule.note("the station starts from the journal")
            for cluster in self._clusters:
                cluster.checker.station_started()
        return self._station.handle(orders)

    def _outage(self, loses_station: bool) -> None:
        schedule = self._schedule
        self._outages += 1
        if loses_station:
            self._station = self._new_station()
        schedule.clock.run(
            schedule.up_to(schedule.up_to(3 * ROUND)), until=lambda: not schedule.is_active
        )
        for cluster in self._clusters:
            cluster.checker.station_up = schedule.clock.now

    def _new_station(self) -> Station:
        line = StationTransport(self._schedule, self._machines, self._clusters)
        return Station(line, self._pace, self._hosts_are_shared, clock=self._schedule.clock.seconds)
