"""The real coordinator, with a journal that survives its crashes and nothing else that does."""

from collections.abc import Mapping

from ...coordinator import Coordinator, Record
from ...coordinator.entries import Entry
from ...coordinator.machine import Letter
from ...protocol import encode
from .checker import Checker
from .clock import ROUND
from .network import Network
from .packet import COORDINATOR, Packet
from .storm import Storm
from .truth import Truth

_BATCH_CHANCE = 0.25
"""That it reads on for a while before it writes and answers, as a busy one does."""
_LONGEST_BATCH = ROUND // 12


class Station:
    def __init__(
        self, storm: Storm, network: Network, checker: Checker, truth: Truth, patience: int
    ) -> None:
        self.journal: list[Entry] = []
        self.is_idle = False
        """Whether it is up, and had no epoch under way at its last step."""
        self._storm = storm
        self._network = network
        self._checker = checker
        self._truth = truth
        self._patience = patience
        self._founded = truth.founding(storm.cluster)
        self._coordinator: Coordinator | None = None
        self._is_batching = False
        self._start()
        network.receivers[COORDINATOR] = self._receive
        storm.clock.every_round(storm.up_to(ROUND), self._tick)

    def open_epoch(self, expected: Mapping[str, int]) -> int:
        assert self._coordinator, "only an idle station is asked to"
        epoch = self._coordinator.record.epoch + 1
        self._storm.note(f"{COORDINATOR} opens epoch {epoch}")
        self._coordinator.open_epoch(expected, self._truth.popularity(epoch))
        self._step()
        return epoch

    def barred(self) -> set[str]:
        record = Record(self._founded, self.journal)
        return {user for user, last in record.barred_through.items() if last > record.epoch}

    def _start(self) -> None:
        self._storm.note(f"{COORDINATOR} starts from {len(self.journal)} journal entries")
        self._coordinator = Coordinator(Record(self._founded, self.journal), self._patience)
        self.is_idle = self._coordinator.is_idle

    def _receive(self, packet: Packet) -> None:
        if self._coordinator is None:
            self._storm.note("nobody hears:", packet)
            return
        self._storm.note(packet)
        self._checker.heard(packet)
        self._coordinator.receive(packet.payload)
        if self._is_batching:
            return
        if self._storm.chance(_BATCH_CHANCE):
            self._is_batching = True
            self._storm.clock.after(self._storm.up_to(_LONGEST_BATCH), self._end_batch)
        else:
            self._step()

    def _end_batch(self) -> None:
        self._is_batching = False
        self._step()

    def _tick(self) -> None:
        if self._coordinator:
            self._coordinator.tick()
            self._step()

    def _step(self) -> None:
        if self._coordinator is None:
            return
        storm = self._storm
        entries, mail = self._coordinator.drain()
        if entries and storm.strikes("coordinator-crash-before-journal", entries[0]):
            self._crash()
            return
        self.journal += entries
        self.is_idle = self._coordinator.is_idle
        for entry in entries:
            storm.note("journal:", entry)
        self._checker.stepped(entries, mail)
        if mail:
            self._send(mail)

    def _send(self, mail: list[Letter]) -> None:
        storm = self._storm
        if storm.strikes("partition", "of the network"):
            self._network.partition()
        packets = []
        for users, message in mail:
            payload = encode(message)
            packets += [Packet(COORDINATOR, user, payload, message) for user in users]
        sent = len(packets)
        if storm.strikes("coordinator-crash-before-sending", "all mail is lost"):
            sent = 0
        elif sent > 1 and storm.strikes("coordinator-crash-while-sending", "some mail is lost"):
            sent = storm.up_to(sent - 1)
        for packet in packets[:sent]:
            self._network.send(packet)
        if sent < len(packets):
            self._crash()

    def _crash(self) -> None:
        self._coordinator, self.is_idle = None, False
        self._checker.coordinator_crashed()
        self._storm.ends_within(4, self._start)
