"""The station's real links, with more faults, and with every message shown to the checker."""

from functools import cache

import msgspec

from ...agents.lies import FORGED_BOOT
from ...coordinator.history import Incident
from ...protocol import PROTOCOL_VERSION, Hello, Message, Welcome, decode
from ...protocol.faults import InjectedFault
from ...protocol.host_requests import HostReply, HostRequest
from ...protocol.wire import frame
from ...runtime.diagrams import EpochLog
from ...runtime.outages import AT_ONCE, NEVER, STATION, Outages
from ...runtime.station_links import StationLinks
from .checker import Checker
from .faults import FaultSchedule
from .timeline import ROUND, Packet

_LOGGED_BY_THE_RUNTIME = ("message", "restart of an agent", "epoch", "live epoch")
"""The occasions whose faults show in a log without chaos's help."""


class WatchedLinks(StationLinks):
    """One cluster's links. They outlast the station, so a held message may reach the next one."""

    def __init__(self, schedule: FaultSchedule, checker: Checker) -> None:
        super().__init__(schedule.clock.seconds)
        self.withheld = 0
        """How many messages a partition or a scripted fault has struck."""
        self._schedule, self._checker = schedule, checker
        self._logs = [EpochLog(schedule.cluster, 1, [])]
        self._decode = cache(decode)
        self._foreign: dict[bytes, Message] = {}
        """The message behind each payload in another version of the protocol."""
        self._damaged: set[bytes] = set()
        self._welcomes: dict[str, bytes] = {}
        schedule.on_fault = self._log_fault

    def forget_faults(self) -> None:
        """End all partitions, and drop all held messages."""
        self._outages, self._held, self._arrivals = Outages(), {}, []

    def down(self, request: HostRequest) -> HostRequest:
        if not self._schedule.is_active:
            self.forget_faults()
        for users, content in request.deliveries:
            if isinstance(content, bytes):
                self._checker.sent(users, self._decode(content))
        return super().down(request)

    def up(self, request: HostRequest, reply: HostReply) -> None:
        super().up(request, reply)
        for user, mail in zip(request.users, reply.mail, strict=True):
            for payload in mail:
                self._schedule.note(packet := self._packet(user, STATION, payload))
                if packet.message:
                    self._checker.heard(user, packet.message, payload in self._foreign)

    def as_sent(self, payload: bytes, is_foreign: bool) -> bytes:
        """An agent's message. A foreign host's, and some forgeries, are in the next protocol."""
        if not (is_foreign or FORGED_BOOT in payload):
            return payload
        message = self._decode(payload)
        fields = msgspec.to_builtins(message, builtin_types=(bytes,))
        self._foreign[foreign := frame(fields | {"version": PROTOCOL_VERSION + 1})] = message
        return foreign

    def partition(self) -> None:
        """Cut some agents off from the station, in one direction or in both."""
        schedule, details = self._schedule, self._schedule.details
        everyone = self._checker.reference.users
        users = sorted(details.sample(everyone, details.up_to(len(everyone))))
        way = details.choice(["to", "from", "to and from"])
        schedule.explain(f"cuts all {way} {', '.join(users)}")
        seconds = schedule.duration(16) / ROUND
        for user in users:
            fault = InjectedFault("partition", user, seconds)
            self._outages.begin(fault, self._clock(), "from" in way, "to" in way)
            self.note(Incident("partition", user, f"all {way} it, for {seconds:.2f} s"))

    def between_devices(self, payload: bytes) -> bytes:
        """A message between devices as it arrives, which may be damaged."""
        message = self._decode(payload)
        place = type(message).__name__
        fault = self._schedule.draw_fault("message between devices", place, where=message)
        return self._damage(payload) if fault else payload

    def begin_log(self, epoch: int) -> None:
        """Begin an epoch's log, unless it is opened once more after a crash."""
        if self.logs()[-1].epoch != epoch:
            self._logs.append(EpochLog(self._schedule.cluster, epoch, []))

    def logs(self) -> list[EpochLog]:
        """The log of every epoch so far, across all crashes. Only a run with a trace has lines."""
        self._restart_log()
        return self._logs

    def _restart_log(self) -> None:
        if self._schedule.clock.trace is not None:
            self._logs[-1].lines.extend(self.log)
        self.log.clear()

    def _log_fault(self, fault: str, occasion: str, place: str) -> None:
        if occasion not in _LOGGED_BY_THE_RUNTIME and fault != "partition":
            users = [user for user, host in self._checker.hosts.items() if place in (user, host)]
            for user in [""] if "coordinator" in fault or not users else users:
                self.note(Incident(fault, user, "" if place == user else place))

    def _packet(self, sender: str, receiver: str, payload: bytes) -> Packet:
        if payload in self._damaged:
            return Packet(sender, receiver, None)
        return Packet(sender, receiver, self._foreign.get(payload) or self._decode(payload))

    def _is_faulty(self) -> bool:
        return self._schedule.is_active

    def _place_among(self, others: int) -> int:
        return self._schedule.timing.up_to(others + 1) - 1

    def _arrival(self, sender: str, receiver: str, payload: bytes) -> float:
        schedule, packet = self._schedule, self._packet(sender, receiver, payload)
        if self._outages and (arrival := super()._arrival(sender, receiver, payload)) != AT_ONCE:
            schedule.note("cut off:" if arrival == NEVER else "held up:", packet)
            self.withheld += 1
            return arrival
        arrival, place = AT_ONCE, f"{sender or receiver} {type(packet.message).__name__}"
        match schedule.draw_fault("message", place, where=packet):
            case "lose-messages":
                arrival = NEVER
            case "delay-messages":
                arrival = self._later()
            case "reordering":
                arrival = self._clock()
            case "duplication":
                self._hold(sender, receiver, payload, self._later())
            case "damaged-bytes":
                self._hold(sender, receiver, self._damage(payload), self._clock())
                arrival = NEVER
        if "duplication" in schedule.switched_on:
            self._repeat_welcome(packet, payload)
        return arrival

    def _later(self) -> float:
        return self._clock() + self._schedule.duration(12) / ROUND

    def _repeat_welcome(self, packet: Packet, payload: bytes) -> None:
        """Deliver an agent's old Welcome again just after it restarts, which is the worst time."""
        match packet:
            case Packet(_, user, Welcome()):
                self._welcomes.setdefault(user, payload)
            case Packet(user, _, Hello(installed_epoch=None)) if user in self._welcomes:
                old = self._welcomes.pop(user)
                where = self._packet(STATION, user, old)
                if self._schedule.draw_among(["duplication"], "restart of an agent", user, where):
                    self._hold(STATION, user, old, self._clock())

    def _damage(self, payload: bytes) -> bytes:
        details = self._schedule.details
        place = details.randrange(len(payload))
        flipped = bytes([payload[place] ^ 1 << details.randrange(8)])
        damaged = payload[:place] + (b"" if details.chance(0.2) else flipped + payload[place + 1 :])
        self._damaged.add(damaged)
        return damaged
