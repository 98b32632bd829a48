"""The radio links between a coordinator and its agents. Without faults, each keeps its order."""

from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial

from msgspec.structs import replace

from .clock import ROUND
from .packet import COORDINATOR, Packet
from .storm import Storm

_LONGEST_LATENCY = ROUND // 12


class Network:
    def __init__(self, storm: Storm, users: Sequence[str]) -> None:
        self.receivers: dict[str, Callable[[Packet], None]] = {}
        self._storm = storm
        self._users = users
        self._cuts: Counter[tuple[str, str]] = Counter()
        self._busy_until: dict[tuple[str, str], int] = {}

    def send(self, packet: Packet) -> None:
        storm = self._storm
        if self._cuts.get((packet.sender, packet.receiver)):
            storm.note("cut off:", packet)
        elif not storm.strikes("loss", packet):
            self._carry(packet)
            if storm.strikes("duplication", packet):
                storm.ends_within(8, partial(self._deliver, packet))

    def partition(self) -> None:
        """Cut some agents off from the coordinator, in one direction or in both."""
        storm = self._storm
        users = storm.random.sample(self._users, storm.up_to(len(self._users)))
        up = [(user, COORDINATOR) for user in users]
        down = [(COORDINATOR, user) for user in users]
        way, links = storm.random.choice([("from", up), ("to", down), ("from and to", up + down)])
        cut = f"the links {way} {', '.join(sorted(users))}"
        self._cuts.update(links)
        storm.note(cut, "are cut")

        def heal() -> None:
            self._cuts.subtract(links)
            storm.note(cut, "heal")

        storm.ends_within(16, heal)

    def _carry(self, packet: Packet) -> None:
        storm = self._storm
        if storm.strikes("damaged-bytes", packet):
            packet = replace(packet, payload=self._damage(packet.payload), is_damaged=True)
        deliver = partial(self._deliver, packet)
        if storm.strikes("delay", packet):
            storm.ends_within(16, deliver)
        elif storm.strikes("reordering", packet):
            storm.ends_within(1, deliver)
        else:
            link, now = (packet.sender, packet.receiver), storm.clock.now
            arrival = max(now + storm.up_to(_LONGEST_LATENCY), self._busy_until.get(link, 0))
            self._busy_until[link] = arrival
            storm.clock.after(arrival - now, deliver)

    def _damage(self, payload: bytes) -> bytes:
        random = self._storm.random
        place = random.randrange(len(payload))
        if self._storm.chance(0.2):
            return payload[:place]
        flipped = payload[place] ^ 1 << random.randrange(8)
        return payload[:place] + bytes([flipped]) + payload[place + 1 :]

    def _deliver(self, packet: Packet) -> None:
        self.receivers[packet.receiver](packet)
