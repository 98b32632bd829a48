"""One cluster's life in a cell: its script feeds the agents, and its coordinator runs the epochs.

An epoch is opened, voted on, and then settled: the next begins when every member has installed
the outcome. Time matters only when something is silent.
"""

import time
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from ..agents.agent import Installed
from ..agents.host import Answers, Change, Diverge, Instruction, Parcel, Stall, Tick
from ..coordinator import Coordinator, Record
from ..coordinator.entries import Closed, Entry, Noted, Sealed
from ..protocol import encode
from ..protocol.arrays import pack_floats
from .network import Network
from .scenarios.loaded import World
from .scenarios.scenario import Fault
from .scenarios.script import Script


class Admission(NamedTuple):
    """A cluster for a cell to run: from the start, or from what its journal holds."""

    cluster: int
    record: Record | None = None
    epochs_closed: int = 0


@dataclass
class _Tally:
    messages: int = 0
    message_bytes: int = 0
    solves: int = 0
    processes: set[bytes] = field(default_factory=set)

    def count(self, payloads: list[bytes]) -> None:
        self.messages += len(payloads)
        self.message_bytes += sum(map(len, payloads))


class ClusterRun:
    def __init__(
        self, world: World, network: Network, admission: Admission, round_seconds: float
    ) -> None:
        self.is_finished = False
        self._world = world
        self._network = network
        self._cluster = admission.cluster
        self._round_seconds = round_seconds
        self._script = Script(world, self._cluster)
        self._faults = world.scripted(self._cluster, world.scenario.faults)
        self._entries: list[Entry] = []
        self._outbox: list[Parcel] = []
        self._told: dict[str, Change] = {}
        self._during: dict[str, Change] = {}
        self._installed: dict[str, Installed] = {}
        self._tally = _Tally()
        self._rounds_settling: int | None = None
        self._restart_round()
        network.connect(self._cluster, self._script.roster.users)
        self._record = admission.record or self._found()
        self._coordinator = Coordinator(self._record, world.scenario.patience)
        if admission.record:
            self._recover(admission.epochs_closed)
        else:
            self._open_epoch()

    def hear(self, answers: Answers) -> None:
        self._tally.count(answers.payloads)
        self._tally.solves += answers.solves
        self._tally.processes.add(answers.process)
        self._installed.update(answers.installed)
        for payload in answers.payloads:
            self._coordinator.receive(payload)

    def advance(self) -> list[Entry]:
        """Act on what was heard and on the clock. Journal the result before calling `release`."""
        if time.monotonic() >= self._round_ends:
            self._tick()
        self._drain_coordinator()
        if self._coordinator.is_idle:
            self._settle()
        entries, self._entries = self._entries, []
        return entries

    def release(self) -> None:
        """Send the mail that waited for the journal."""
        for parcel in self._outbox:
            self._network.post(parcel)
        self._outbox.clear()

    def _found(self) -> Record:
        founded = self._world.founding(self._cluster, self._script.roster)
        self._entries.append(founded)
        return Record(founded)

    def _recover(self, epochs_closed: int) -> None:
        """Replay the script to where the record stands. Agents ignore changes that they know."""
        self._entries.append(Noted("coordinator-restarted", detail="continued from its record"))
        was_sealed = self._record.epoch > epochs_closed
        for _ in range(self._record.epoch):
            changes = self._script.next_epoch()
            self._told |= changes.before | changes.during
        self._tell(self._told)
        if not was_sealed:
            self._open_epoch()
        self._post(self._told, Tick())

    def _open_epoch(self) -> None:
        before, self._during = self._script.next_epoch()
        self._tell(before)
        popularity = b""
        if self._world.scenario.solver == "global":
            popularity = pack_floats(self._world.source.popularity(self._script.epoch))
        expected = {user: change.sequence for user, change in self._told.items()}
        self._coordinator.open_epoch(expected, popularity)
        self._restart_round()
        self._drain_coordinator()

    def _drain_coordinator(self) -> None:
        entries, mail = self._coordinator.drain()
        self._entries += entries
        for entry in entries:
            if isinstance(entry, Sealed):
                self._restart_round()
                if entry.attempt == 0:
                    self._disturb_vote()
        payloads = [encode(letter.message) for letter in mail]
        self._tally.count(payloads)
        for letter, payload in zip(mail, payloads, strict=True):
            self._post(letter.users, payload)

    def _disturb_vote(self) -> None:
        """These reach the agents just ahead of the proposal, so their effect is always the same."""
        self._tell(self._during)
        self._during = {}
        for fault in self._faults_now():
            user = self._script.roster.find(fault.user)
            match fault.kind:
                case "kill-agent":
                    self._network.crash_host_of(self._cluster, user)
                case "stall-agent":
                    self._post([user], Stall(fault.seconds))
                case "diverge":
                    self._post([user], Diverge(on=True))
                case "kill-coordinator":
                    user = ""  # The driver sees the entry and does it.
            self._entries.append(Noted(fault.kind, user, "scripted fault"))

    def _faults_now(self) -> list[Fault]:
        return [fault for fault in self._faults if fault.epoch == self._script.epoch]

    def _tick(self) -> None:
        self._restart_round()
        self._coordinator.tick()
        self._tell(self._unrecorded())
        self._post(self._told, Tick())
        if self._rounds_settling is not None:
            self._rounds_settling += 1

    def _unrecorded(self) -> dict[str, Change]:
        """These may have been lost with their host. An agent that has one ignores the repeat."""
        recorded = self._record.sequences
        return {
            user: change
            for user, change in self._told.items()
            if change.sequence > recorded.get(user, 0)
        }

    def _settle(self) -> None:
        if self._rounds_settling is None:
            self._rounds_settling = 0
            self._restart_round()
            self._tell(self._during)  # Left over only if the epoch failed before any vote.
            self._post(sorted(self._record.aside), Tick())  # Their cue to rejoin.
        is_quiet = not self._outbox and self._network.is_quiet(self._cluster)
        if not is_quiet and self._rounds_settling == 0:
            return
        behind = self._behind()
        if behind and self._rounds_settling <= self._world.scenario.patience:
            return
        self._entries += [
            Noted("not-installed", user, "did not confirm the plan") for user in behind
        ]
        self._close_epoch()

    def _behind(self) -> list[str]:
        record = self._record
        if record.committed_epoch < record.epoch:
            return []
        return [
            user
            for user, cache in record.caches.items()
            if self._installed.get(user) != Installed(record.epoch, record.plan_digest, cache)
        ]

    def _close_epoch(self) -> None:
        tally, self._tally, self._rounds_settling = self._tally, _Tally(), None
        epoch, processes = self._script.epoch, len(tally.processes)
        self._entries.append(
            Closed(epoch, tally.messages, tally.message_bytes, tally.solves, processes)
        )
        for fault in self._faults_now():
            if fault.kind == "diverge":
                self._post([self._script.roster.find(fault.user)], Diverge(on=False))
        if epoch < self._world.scenario.epochs:
            self._open_epoch()
        else:
            self.is_finished = True

    def _restart_round(self) -> None:
        self._round_ends = time.monotonic() + self._round_seconds

    def _tell(self, changes: Mapping[str, Change]) -> None:
        self._told |= changes
        for user, change in changes.items():
            self._post([user], change)

    def _post(self, users: Iterable[str], instruction: Instruction) -> None:
        if addressed := tuple(users):
            self._outbox.append(Parcel(self._cluster, addressed, instruction))
