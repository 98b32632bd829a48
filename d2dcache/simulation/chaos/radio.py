"""Loses, delays and damages one cluster's messages, inside the calls that carry them."""

from collections import defaultdict
from functools import cache, partial

import msgspec
from msgspec.structs import replace

from ...protocol import PROTOCOL_VERSION, Hello, Welcome, decode
from ...protocol.host_requests import Delivery, HostReply, HostRequest
from ...protocol.wire import frame
from .checker import Checker
from .faults import FaultSchedule
from .timeline import STATION, Packet

FOREIGN_BOOT = b"from another protocol"
"""A boot id that makes the radio send its Hello in the next version of the protocol."""


class Radio:
    """The links between one cluster's station and its agents, and between its devices."""

    def __init__(self, schedule: FaultSchedule, checker: Checker) -> None:
        self._schedule = schedule
        self._checker = checker
        self._read = cache(decode)
        self._welcomes: dict[str, Packet] = {}
        self._cut: set[tuple[str, str]] = set()
        """The links, as sender and receiver, that a partition has cut."""
        self._late: dict[tuple[str, str], list[Packet]] = defaultdict(list)
        """The held-up messages of each link, which go along with its next request or reply."""

    def drop_late_messages(self) -> None:
        self._late.clear()

    def down(self, request: HostRequest) -> HostRequest:
        """Return a station's request as it reaches the host, after the faults on its way."""
        if not self._schedule.is_active:
            self.drop_late_messages()
        deliveries: list[Delivery] = []
        for users, content in request.deliveries:
            if isinstance(content, bytes):
                message = self._read(content)
                self._checker.sent(users, message)
                if self._schedule.is_active:
                    packets = [Packet(STATION, user, content, message) for user in users]
                    users = tuple(each.receiver for each in packets if self._passes(each))
            deliveries.append((users, content))
        for user in request.users if self._late else ():
            for late in self._late.pop((STATION, user), ()):
                deliveries.insert(
                    self._schedule.up_to(len(deliveries) + 1) - 1, ((user,), late.payload)
                )
        return replace(request, deliveries=deliveries)

    def up(self, request: HostRequest, reply: HostReply, is_foreign: bool) -> list[Packet]:
        """Let faults strike the mail in a host's reply, in place, and return what gets through."""
        carried = []
        for user, mail in zip(request.users, reply.mail, strict=True):
            if not (mail or self._late):
                continue
            packets = [
                *filter(self._passes, [self._packet(user, each, is_foreign) for each in mail])
            ]
            for late in self._late.pop((user, STATION), ()):
                packets.insert(self._schedule.up_to(len(packets) + 1) - 1, late)
            mail[:] = [each.payload for each in packets]
            carried += packets
        return carried

    def _packet(self, user: str, payload: bytes, is_foreign: bool) -> Packet:
        message = self._read(payload)
        if is_foreign := is_foreign or FOREIGN_BOOT in payload:
            fields = msgspec.to_builtins(message, builtin_types=(bytes,))
            payload = frame(fields | {"version": PROTOCOL_VERSION + 1})
        return Packet(user, STATION, payload, message, is_foreign)

    def _passes(self, packet: Packet) -> bool:
        """Draw a message's fate, and return whether it arrives now and as it was sent."""
        schedule, link = self._schedule, packet[:2]
        if link in self._cut:
            schedule.note("cut off:", packet)
            return False
        match fault := schedule.draw_fault("message", packet):
            case "damaged-bytes":
                self._hold(Packet(*link, self._damage(packet.payload), None))
            case "reordering":
                self._hold(packet)
            case "delay" | "duplication":
                schedule.ends_within(12, partial(self._hold, packet))
        if "duplication" in schedule.faults and schedule.is_active:
            self._repeat_welcome(packet)
        return fault in ("", "duplication")

    def _repeat_welcome(self, packet: Packet) -> None:
        """Deliver an agent's old Welcome again just after it restarts, which is the worst time."""
        match packet.message:
            case Welcome():
                self._welcomes.setdefault(packet.receiver, packet)
            case Hello(installed_epoch=None) if old := self._welcomes.pop(packet.sender, None):
                self._schedule.count("duplication", old)
                self._hold(old)

    def _hold(self, packet: Packet) -> None:
        self._late[packet[:2]].append(packet)

    def between_devices(self, payloads: list[bytes]) -> list[bytes]:
        """Return these messages between devices as they arrive, with some lost or damaged."""
        arrived = []
        for payload in payloads:
            fault = self._schedule.draw_fault("message between devices", self._read(payload))
            if fault != "loss":
                arrived.append(self._damage(payload) if fault else payload)
        return arrived

    def partition(self) -> None:
        """Cut some agents off from the station, in one direction or in both."""
        schedule, everyone = self._schedule, self._checker.reference.users
        users = schedule.random.sample(everyone, schedule.up_to(len(everyone)))
        up, down = [(user, STATION) for user in users], [(STATION, user) for user in users]
        links = schedule.random.choice([up, down, up + down])
        self._cut.update(links)
        schedule.ends_within(16, partial(self._cut.difference_update, links))

    def _damage(self, payload: bytes) -> bytes:
        random = self._schedule.random
        place = random.randrange(len(payload))
        flipped = bytes([payload[place] ^ 1 << random.randrange(8)])
        return payload[:place] + (
            b"" if self._schedule.chance(0.2) else flipped + payload[place + 1 :]
        )
