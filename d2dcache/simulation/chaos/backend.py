"""What the orchestrator runs on in chaos. Any process may crash, and only the disk survives."""

from collections import ChainMap
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from ...agents.cache import FileRequest
from ...coordinator.entries import Failed, Rejoined, SetAside
from ...coordinator.history import ClusterHistory, history_of
from ...coordinator.journal import Encoded
from ...runtime.live.host import MakeChange
from ...runtime.live.radio import LiveCall, ServeWork
from ...runtime.station import StationReply, StationRequest
from ...runtime.transport import Build, Handler
from .actors import RadioProcess, RefereeProcess
from .calls import SimulatedProcess, SimulatedTransport
from .cluster import SimulatedCluster
from .hosts import Machine
from .timeline import LATENCY, ROUND


class Crash(Exception):
    """Ends the station or the driver in the middle of a step."""


class Trouble(NamedTuple):
    """The faults of a whole run so far, in numbers that only rise."""

    faults: int
    stalls_begun: int
    stalls_ended: int


class SimulatedBackend(SimulatedTransport):
    """The orchestrator's `Backend` and its `Disk`, both simulated.

    There is one station for all clusters. The first cluster's schedule gives its faults, and those
    of the disk.
    """

    lost_nodes = ()

    def __init__(self, clusters: Sequence[SimulatedCluster]) -> None:
        self.outages = 0
        """How often the station has been down since the caller last reset this count."""
        self.last_requests: Sequence[FileRequest] = ()
        """The requests that a live run has last given to a radio, with their reach."""
        self._lossy_calls = 0
        """How many calls to a radio have come with message faults between devices."""
        self.is_moving = False
        """Whether a user of a live run is moving, when crashes are the more likely."""
        self._radios: dict[str, RadioProcess] = {}
        self._clusters = clusters
        self._machines: dict[str, Machine] = {}
        self._referees: dict[str, RefereeProcess] = {}
        self._station: Handler | None = None
        super().__init__(clusters[0].schedule, self._machines)

    def launch(self, actors: Mapping[str, Build]) -> None:
        """Start these actors. Any that have outlived a crashed driver go on as they are."""
        for name, build in actors.items():
            if name.startswith("station"):
                self._build_station = build
            elif name.startswith("radio"):
                self._radios[name] = RadioProcess(name, build, self._machines, self._clusters[0])
            elif name.startswith("referee"):
                self._referees[name] = RefereeProcess(name, self._clusters)
            elif name not in self._machines:
                self._machines[name] = Machine(name, build, self._clusters)

    def stop(self, actors: Iterable[str]) -> None:
        hosts = [name for name in actors if not self._referees.pop(name, None)]
        if hosts:
            self._schedule.heal()  # Or a restart that is due would bring a stopped host back.
        for name in hosts:
            if machine := self._machines.pop(name, None):
                machine.stop()

    def start(self, actor: str, request: Any, tag: int) -> None:
        """Begin the driver's call. A station or a radio runs inside it, and the clock with it."""
        if isinstance(request, StationRequest):
            reply = self._step_station(request)
        elif radio := self._radios.get(actor):
            if isinstance(request, LiveCall) and isinstance(request.work, ServeWork):
                self.last_requests = request.work.requests
            self._lossy_calls += isinstance(request, LiveCall) and bool(request.faults)
            reply = radio.handle(request)
        else:
            if isinstance(request, MakeChange):
                reference = self._clusters[request.cluster].reference
                updates = reference.updates[request.user]
                updates.setdefault(request.change.sequence, reference.intended)
            return super().start(actor, request, tag)
        return self._ended.append((tag, reply))

    def crash(self, actor: str) -> None:
        self.outage(loses_station=True)

    def append(self, entries_by_cluster: Mapping[int, Encoded]) -> None:
        """Write entries to the journals and show them to the checkers. A crash may strike here."""
        schedule = self._schedule
        schedule.clock.run(schedule.timing.up_to(LATENCY))
        written = {cluster: each.decoded() for cluster, each in entries_by_cluster.items()}
        # Recovery from a rare entry is the likeliest to be wrong.
        is_rare = any(isinstance(each, Failed | SetAside | Rejoined) for each in written.get(0, ()))
        fault = schedule.draw_fault("write", "at a write", odds=4 if is_rare else 1)
        if self.is_moving and not fault:
            fault = schedule.draw_fault("write of a move", "at a write")
        if fault == "driver-crash" and schedule.details.chance(0.5):
            raise Crash
        for cluster, encoded in entries_by_cluster.items():
            for (_, number, *_), entry in zip(encoded.entries, written[cluster], strict=True):
                self._clusters[cluster].write(number, entry)
        for each in self._clusters:
            each.checker.check_write()
        if not fault and any(isinstance(each, SetAside) for each in written.get(0, ())):
            fault = schedule.draw_fault("write that sets aside", "after a member was set aside")
        if fault == "driver-crash":
            raise Crash
        if fault:
            self.outage(loses_station=True)

    def past(self, cluster: int) -> ClusterHistory | None:
        return history_of(self._clusters[cluster].journal)

    def stalls_of(self, host: str) -> tuple[bool, int]:
        """Whether a host is stalled, and how often it has been."""
        return self._machines[host].is_stalled, self._machines[host].stalls

    def trouble(self) -> Trouble:
        faults = self._schedule.faults  # The bystander has none of its own.
        stalled = sum(each.is_stalled for each in self._machines.values())
        count = faults.total() + self._clusters[0].links.withheld + self._lossy_calls
        return Trouble(count, faults["slow-agent"], faults["slow-agent"] - stalled)

    def stalls_since(self, before: Trouble) -> int:
        """How many stalls of hosts were under way at that time, or have begun since."""
        return self.trouble().stalls_begun - before.stalls_ended

    def is_calm_since(self, before: Trouble) -> bool:
        return self.trouble().faults == before.faults and not self.stalls_since(before)

    def _step_station(self, request: StationRequest) -> StationReply | None:
        for each in request.requests:
            self._clusters[each.cluster].checker.hosts = each.hosts
        for cluster in self._clusters:
            if cluster.is_open:
                cluster.check_time()
        try:
            return self._call_station(request)
        except Crash:
            self.outage(loses_station=True)
            return None

    def _call_station(self, request: StationRequest) -> StationReply | None:
        """Run one step of the station, which may crash, lose its reply or run twice."""
        reply = self._handle(request)
        if not (reply and reply.entries):
            return reply
        if fault := self._schedule.draw_fault("step that writes", "station"):
            self.outage(loses_station=fault == "coordinator-crash-before-journal")
            if fault != "repeated-call":
                return None
            pasts = {cluster: past for cluster in request.pasts if (past := self.past(cluster))}
            # The first call changed the histories that it was given, so they are read again.
            return self._handle(request._replace(pasts=pasts))
        return reply

    def _handle(self, request: StationRequest) -> StationReply | None:
        if request.step == 0:
            self._schedule.note("the station starts from the journal")
            for cluster in self._clusters:
                cluster.checker.station_started()
        if self._station is None:
            callees = ChainMap[str, Any](self._machines, self._referees)
            self._station = self._build_station(StationTransport(self._clusters[0], callees))
        reply: StationReply | None = self._station.handle(request)
        return reply

    def outage(self, loses_station: bool) -> None:
        """Let time pass in which the station does nothing. It may also lose all that it holds."""
        schedule = self._schedule
        self.outages += 1
        if loses_station:
            self._station = None
        duration = schedule.details.up_to(schedule.details.up_to(3 * ROUND))
        schedule.clock.run(duration, until=lambda: not schedule.is_active)
        for cluster in self._clusters:
            cluster.checker.station_up = schedule.clock.now


class StationTransport(SimulatedTransport):
    """The station's calls to hosts and its referee. Each start of the station has a new one."""

    def __init__(self, cluster: SimulatedCluster, callees: Mapping[str, SimulatedProcess]) -> None:
        super().__init__(cluster.schedule, callees)
        self._links = cluster.links

    def start(self, actor: str, request: Any, tag: int) -> None:
        match self._schedule.draw_fault("call to a host", actor):
            case "partition":
                self._links.partition()
            case "coordinator-crash-while-sending":
                raise Crash
        super().start(actor, request, tag)
