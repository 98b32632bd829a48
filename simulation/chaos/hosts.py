"""Real hosts on machines that crash, stall or run another version, and a station's line to them."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

from msgspec.structs import replace

from ...agents.host import Change, Host
from ...protocol.parcels import Parcel, Report, Signal
from .clock import ROUND, Action
from .cluster import Cluster
from .device import Device
from .storm import Storm
from .trace import Packet

Carried = list[tuple[Cluster, Packet]]
Answer = Callable[[list[Report] | None, Carried], None]
"""Takes the reports, or None if the call is lost, and the messages in them."""


class Crash(Exception):
    """Ends the station or the driver in the middle of a step."""


class Machine:
    def __init__(self, name: str, storm: Storm, clusters: Sequence[Cluster]) -> None:
        self._name = name
        self._storm = storm
        self._clusters = clusters
        self._cluster = clusters[0]
        self._starts = 0
        self._backlog: list[Action] | None = None
        self._host: Host | None = None
        self.start()

    def start(self) -> None:
        storm = self._storm
        self._starts += 1
        storm.note(self._name, "makes start", self._starts)
        self._host = Host(self, self._cluster.truth.solve, start_agent=self._start_agent)
        self._version = storm.strike("start of a host", self._name)
        # Half the time, only the station still knows the changes that it has accepted.
        self._forgotten = [
            dict(each.checker.accepted) if storm.chance(0.5) else {} for each in self._clusters
        ]
        self._set_live(not self._version)
        if self._version and storm.chance(0.7):
            storm.ends_within(16, self.start)

    def changes(self, cluster: int, users: tuple[str, ...], moment: int) -> dict[str, Change]:
        newest = {user: self._clusters[cluster].newest(user, moment) for user in users}
        known = self._forgotten[cluster]
        return {user: each for user, each in newest.items() if each.sequence > known.get(user, 0)}

    def forget(self, cluster: int) -> None:
        self._storm.note(self._name, "forgets a finished cluster")

    def take(self, parcels: list[Parcel], answer: Answer) -> None:
        storm, host = self._storm, self._host
        if self._backlog is not None:
            return self._backlog.append(partial(self.take, parcels, answer))
        if host is None:
            return answer(None, [])
        match fault := storm.strike("step of a host", self._name):
            case "slow-agent":
                self._backlog = [partial(self.take, parcels, answer)]
                return storm.ends_within(12, self._catch_up)
            case "repeated-call":
                self._handle(host, parcels)
            case "agent-crash" | "lost-call":
                self._handle(host, parcels[: storm.random.randint(0, len(parcels))])
                if fault == "agent-crash":
                    self._host = None
                    self._set_live(False)
                    if not storm.strike("crash of a host", self._name):
                        storm.ends_within(6, self.start)
                return answer(None, [])
        return answer(*self._handle(host, parcels))

    def _handle(self, host: Host, parcels: list[Parcel]) -> tuple[list[Report], Carried]:
        reports, packets, is_foreign = [], [], self._version == "other-protocol-version"
        for parcel in parcels:
            cluster = self._cluster = self._clusters[parcel.cluster]
            if is_foreign:
                signals = [each for each in parcel.letters if isinstance(each[1], Signal)]
                parcel = replace(parcel, letters=signals)
            reports += host.handle([parcel])
            for user, pending in zip(parcel.users, reports[-1].pending, strict=True):
                cluster.checker.reported(
                    user, cluster.newest(user, parcel.moment).sequence, pending
                )
            carried = cluster.radio.up(parcel, reports[-1], is_foreign)
            packets += [(cluster, each) for each in carried]
        return reports, packets

    def _start_agent(self, user: str) -> Device:
        cluster, is_newer = self._cluster, self._version == "other-solver-version"
        return Device(user, self._starts, cluster.storm, cluster.checker, is_newer)

    def _set_live(self, is_live: bool) -> None:
        for cluster in self._clusters:
            for user, host in cluster.opening.hosts.items():
                if host == self._name:
                    cluster.checker.is_live[user] = is_live

    def _catch_up(self) -> None:
        backlog, self._backlog = self._backlog or [], None
        for call in backlog:
            call()


class LineToHosts:
    """The transport of one start of the station."""

    def __init__(
        self, storm: Storm, machines: Mapping[str, Machine], clusters: Sequence[Cluster]
    ) -> None:
        self._storm = storm
        self._machines = machines
        self._clusters = clusters
        self._answers: list[tuple[int, list[Report] | None, Carried]] = []

    def start(self, actor: str, request: Any, tag: int) -> None:
        storm = self._storm
        match storm.strike("call to a host", actor):
            case "partition":
                self._clusters[0].radio.partition()
            case "coordinator-crash-while-sending":
                raise Crash

        def answer(reports: list[Report] | None, packets: Carried) -> None:
            arrive = partial(self._answers.append, (tag, reports, packets))
            storm.clock.after(storm.latency(), arrive)

        parcels = [self._clusters[each.cluster].radio.down(each) for each in request]
        storm.clock.after(storm.latency(), partial(self._machines[actor].take, parcels, answer))

    def finished(self, timeout: float) -> list[tuple[int, list[Report] | None]]:
        self._storm.clock.run(math.ceil(timeout * ROUND), until=self._answers.__len__)
        replies = []
        for tag, reports, packets in self._answers:
            replies.append((tag, reports))
            for cluster, packet in packets:
                cluster.storm.note(packet)
                if packet.message:
                    cluster.checker.heard(packet.sender, packet.message, packet.is_foreign)
        self._answers.clear()
        return replies

    def crash(self, actor: str) -> None:
        self._machines[actor].start()
