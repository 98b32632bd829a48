"""Real hosts on machines that crash, stall or run another version, and a station's line to them."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

from msgspec.structs import replace

from ...agents.host import Change, Host
from ...protocol.host_requests import HostReply, HostRequest, Signal
from .clock import ROUND, Action
from .cluster import SimulatedCluster
from .device import WatchedAgent
from .faults import FaultSchedule
from .trace import Packet

Carried = list[tuple[SimulatedCluster, Packet]]
Answer = Callable[[list[HostReply] | None, Carried], None]
"""Takes the replies, or None if the call is lost, and the messages in them."""


class Crash(Exception):
    """Ends the station or the driver in the middle of a step."""


class Machine:
    def __init__(
        self, name: str, schedule: FaultSchedule, clusters: Sequence[SimulatedCluster]
    ) -> None:
        self._name = name
        self._schedule = schedule
        self._clusters = clusters
        self._cluster = clusters[0]
        self._starts = 0
        self._backlog: list[Action] | None = None
        self._host: Host | None = None
        self.start()

    def start(self) -> None:
        schedule = self._schedule
        self._starts += 1
        schedule.note(self._name, "makes start", self._starts)
        self._host = Host(self, self._cluster.reference.solve, start_agent=self._start_agent)
        self._version = schedule.draw_fault("start of a host", self._name)
        # Half the time, only the station still knows the changes that it has accepted.
        self._forgotten = [
            dict(each.checker.accepted) if schedule.chance(0.5) else {} for each in self._clusters
        ]
        self._set_live(not self._version)
        if self._version and schedule.chance(0.7):
            schedule.ends_within(16, self.start)

    def changes(self, cluster: int, users: tuple[str, ...], script_step: int) -> dict[str, Change]:
        newest = {user: self._clusters[cluster].newest(user, script_step) for user in users}
        known = self._forgotten[cluster]
        return {user: each for user, each in newest.items() if each.sequence > known.get(user, 0)}

    def forget(self, cluster: int) -> None:
        self._schedule.note(self._name, "forgets a finished cluster")

    def take(self, requests: list[HostRequest], answer: Answer) -> None:
        schedule, host = self._schedule, self._host
        if self._backlog is not None:
            return self._backlog.append(partial(self.take, requests, answer))
        if host is None:
            return answer(None, [])
        match fault := schedule.draw_fault("step of a host", self._name):
            case "slow-agent":
                self._backlog = [partial(self.take, requests, answer)]
                return schedule.ends_within(12, self._catch_up)
            case "repeated-call":
                self._handle(host, requests)
            case "agent-crash" | "lost-call":
                self._handle(host, requests[: schedule.random.randint(0, len(requests))])
                if fault == "agent-crash":
                    self._host = None
                    self._set_live(False)
                    if not schedule.draw_fault("crash of a host", self._name):
                        schedule.ends_within(6, self.start)
                return answer(None, [])
        return answer(*self._handle(host, requests))

    def _handle(self, host: Host, requests: list[HostRequest]) -> tuple[list[HostReply], Carried]:
        replies, packets, is_foreign = [], [], self._version == "other-protocol-version"
        for request in requests:
            cluster = self._cluster = self._clusters[request.cluster]
            if is_foreign:
                signals = [each for each in request.deliveries if isinstance(each[1], Signal)]
                request = replace(request, deliveries=signals)
            replies += host.handle([request])
            for user, pending in zip(request.users, replies[-1].pending, strict=True):
                cluster.checker.reported(
                    user, cluster.newest(user, request.script_step).sequence, pending
                )
            carried = cluster.radio.up(request, replies[-1], is_foreign)
            packets += [(cluster, each) for each in carried]
        return replies, packets

    def _start_agent(self, user: str) -> WatchedAgent:
        cluster, is_newer = self._cluster, self._version == "other-solver-version"
        return WatchedAgent(user, self._starts, cluster.schedule, cluster.checker, is_newer)

    def _set_live(self, is_live: bool) -> None:
        for cluster in self._clusters:
            for user, host in cluster.request.hosts.items():
                if host == self._name:
                    cluster.checker.is_live[user] = is_live

    def _catch_up(self) -> None:
        backlog, self._backlog = self._backlog or [], None
        for call in backlog:
            call()


class StationTransport:
    """The transport of one start of the station."""

    def __init__(
        self,
        schedule: FaultSchedule,
        machines: Mapping[str, Machine],
        clusters: Sequence[SimulatedCluster],
    ) -> None:
        self._schedule = schedule
        self._machines = machines
        self._clusters = clusters
        self._answers: list[tuple[int, list[HostReply] | None, Carried]] = []

    def start(self, actor: str, request: Any, tag: int) -> None:
        schedule = self._schedule
        match schedule.draw_fault("call to a host", actor):
            case "partition":
                self._clusters[0].radio.partition()
            case "coordinator-crash-while-sending":
                raise Crash

        def answer(replies: list[HostReply] | None, packets: Carried) -> None:
            arrive = partial(self._answers.append, (tag, replies, packets))
            schedule.clock.after(schedule.latency(), arrive)

        requests = [self._clusters[each.cluster].radio.down(each) for each in request]
        schedule.clock.after(
            schedule.latency(), partial(self._machines[actor].take, requests, answer)
        )

    def finished(self, timeout: float) -> list[tuple[int, list[HostReply] | None]]:
        self._schedule.clock.run(math.ceil(timeout * ROUND), until=self._answers.__len__)
        finished = []
        for tag, replies, packets in self._answers:
            finished.append((tag, replies))
            for cluster, packet in packets:
                cluster.schedule.note(packet)
                if packet.message:
                    cluster.checker.heard(packet.sender, packet.message, packet.is_foreign)
        self._answers.clear()
        return finished

    def crash(self, actor: str) -> None:
        self._machines[actor].start()
