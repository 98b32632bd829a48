"""The base station's loop for one cluster: reports and the time in, entries and parcels out.

An epoch goes through three stages, and time matters only when something is silent:

1. Roll call. Every device is cued, and says which update it has on the way.
2. The vote, which the coordinator holds once those updates are in.
3. Settling. The epoch closes when every member has installed the outcome.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from msgspec import Struct

from ..protocol import SharedState, encode
from ..protocol.parcels import Letter, Parcel, Report, Signal, Stall
from .chronicle import Chronicle, Incident, Outcome
from .entries import Closed, Entry, Founded, Noted, Sealed
from .machine import Coordinator

FAULTS = ("kill-agent", "kill-coordinator", "stall-agent", "diverge")
LONGEST_STALL_SECONDS = 86_400

_UNHEARD = 2**63
"""Above every sequence number: expected of a device until it has answered the roll call."""


class Pace(NamedTuple):
    round_seconds: float
    patience: int


class Strike(NamedTuple):
    """A fault to inflict just as the epoch is put to the vote, so that its effect is fixed."""

    kind: str
    user: str = ""
    seconds: float = 0.0


class Opening(Struct, frozen=True):
    """The order to run an epoch. It is all that a base station is told about a cluster."""

    cluster: int
    epoch: int
    founded: Founded
    weights: Mapping[str, float]
    """Of everyone who is enrolled."""
    hosts: Mapping[str, str]
    popularity: bytes = b""
    strikes: tuple[Strike, ...] = ()
    is_last: bool = False
    called: tuple[str, ...] | None = None
    """In place of an epoch, only hear from these users. `epoch` is then the last that closed."""


class Split(NamedTuple):
    """Agents derived different plans from one state, although no fault made them."""

    state: SharedState
    plans: dict[str, bytes]


class Closing(NamedTuple):
    outcome: Outcome
    score: Any = None
    """None if the epoch failed, or the host that should have scored it was lost."""
    split: Split | None = None


class Attendance(NamedTuple):
    """The end of a call without a vote."""

    sequences: dict[str, int]
    """The newest accepted update of each user who was called."""


@dataclass
class _Tally:
    messages: int = 0
    message_bytes: int = 0
    solves: int = 0
    processes: set[bytes] = field(default_factory=set)
    score: object = None
    plans: dict[bytes, dict[str, bytes]] = field(default_factory=dict)
    split: Split | None = None


class EpochLoop:
    def __init__(self, opening: Opening, past: Chronicle | None, pace: Pace, now: float) -> None:
        self.entries: list[Entry] = []
        """For the station to take. Until they are durable, it must take no parcel."""
        self.news: list[Incident | Closing | Attendance] = []
        self.chronicle = past or Chronicle(opening.founded)
        self.record = self.chronicle.record
        self._pace = pace
        self._coordinator = Coordinator(self.record, pace.patience, enrolled={})
        self._letters: list[Letter] = []
        self._installed: dict[str, tuple[int, bytes, bytes] | None] = {}
        self._tally = _Tally()
        self._rounds_settling: int | None = None
        restart = Noted("coordinator-restarted", detail="continued from its record")
        self._write([restart if past else opening.founded])
        self.open(opening, now)
        if past:
            self._recover()

    @property
    def is_open(self) -> bool:
        return self._called is not None or self.chronicle.epochs_closed < self.opening.epoch

    @property
    def _moment(self) -> int:
        return 2 * self.opening.epoch + (self.record.epoch >= self.opening.epoch)

    def open(self, opening: Opening, now: float) -> None:
        self.opening = opening
        self._round_ends = now + self._pace.round_seconds
        self._coordinator.enrolled = opening.weights
        self._called = None if opening.called is None else dict.fromkeys(opening.called, _UNHEARD)
        if opening.called:
            self._post(opening.called, Signal.TICK)
        elif self.record.epoch < opening.epoch:
            roll = dict.fromkeys(opening.weights, _UNHEARD)
            self._coordinator.open_epoch(roll, opening.popularity)
            self._post(opening.weights, Signal.CUE)

    def hear(self, parcel: Parcel, report: Report) -> None:
        tally, coordinator = self._tally, self._coordinator
        tally.solves += report.solves
        tally.processes.add(report.process)
        if report.score and report.score[0] == self.opening.epoch:
            tally.score = report.score[1]
        if report.plans:
            self._compare_plans(parcel, report.plans)
        self._installed.update(zip(parcel.users, report.installed, strict=True))
        if parcel.moment == self._moment:
            pending = dict(zip(parcel.users, report.pending, strict=True))
            coordinator.expect(pending.items())
            if self._called:
                self._called |= {user: pending[user] for user in pending.keys() & self._called}
        for user, payloads in zip(parcel.users, report.mail, strict=True):
            for payload in payloads:
                self._count(payload)
                coordinator.receive(payload, sender=user)

    def advance(self, now: float, is_answered: bool) -> None:
        """Act on what was heard and on the time. `is_answered` is of every parcel taken so far."""
        if self.is_open and now >= self._round_ends:
            self._tick(now)
        self._drain_coordinator(now)
        if self._called is not None:
            self._end_call(self._called)
        elif self.is_open and self._coordinator.is_idle:
            self._settle(now, is_answered)

    def take_parcel(self) -> Parcel | None:
        if not self._letters:
            return None
        opening, letters, self._letters = self.opening, self._letters, []
        diverging = self.chronicle.struck_by("diverge")
        return Parcel(opening.cluster, tuple(opening.hosts), self._moment, diverging, letters)

    def _compare_plans(self, parcel: Parcel, plans: list[tuple[bytes, bytes] | None]) -> None:
        tally, state = self._tally, self.record.state
        for user, work in zip(parcel.users, plans, strict=True):
            if state and work and work[0] == state.digest and user not in parcel.diverging:
                seen = tally.plans.setdefault(state.digest, {})
                seen.setdefault(user, work[1])
                if tally.split is None and len({*seen.values()}) > 1:
                    tally.split = Split(state, seen)

    def _recover(self) -> None:
        """Votes and confirmations are not journalled, so everyone is asked to speak up."""
        if self.record.is_voting:
            for strike in self.opening.strikes:
                if strike.kind == "stall-agent" and strike.user not in self.record.aside:
                    self._stall(strike)
        self._post(self.opening.weights, Signal.TICK)

    def _tick(self, now: float) -> None:
        self._round_ends = now + self._pace.round_seconds
        self._coordinator.tick()
        self._post(self.opening.weights, Signal.TICK)
        if self._rounds_settling is not None:
            self._rounds_settling += 1

    def _drain_coordinator(self, now: float) -> None:
        entries, mail = self._coordinator.drain()
        self._write(entries)
        for entry in entries:
            if isinstance(entry, Sealed):
                self._round_ends = now + self._pace.round_seconds
                if entry.attempt == 0:
                    self._begin_vote()
        for users, message in mail:
            payload = encode(message)
            self._count(payload)
            self._post(users, payload)

    def _begin_vote(self) -> None:
        self._post(self.opening.weights, Signal.CUE)
        for strike in self.opening.strikes:
            # Parcels read `diverge` off this entry, and the driver `kill-coordinator`.
            self._write([Noted(strike.kind, strike.user, "scripted fault")])
            if strike.kind == "kill-agent":
                self._post([strike.user], Signal.CRASH)
            elif strike.kind == "stall-agent":
                self._stall(strike)

    def _stall(self, strike: Strike) -> None:
        self._post([strike.user], Stall(self.opening.epoch, strike.seconds))
        self._post([strike.user], Signal.TICK)  # It says Hello on waking.

    def _end_call(self, called: Mapping[str, int]) -> None:
        """Once their updates are in, and those who stay have the newest plan."""
        record = self.record
        sequences = {user: record.sequences.get(user, 0) for user in called}
        for user, pending in called.items():
            epoch, *_ = self._installed.get(user) or [None]
            is_behind = user in record.present and epoch != record.committed_epoch
            if sequences[user] < pending or is_behind:
                return
        self._called = None
        self.news.append(Attendance(sequences))

    def _settle(self, now: float, is_answered: bool) -> None:
        record = self.record
        if self._rounds_settling is None:
            self._rounds_settling, self._round_ends = 0, now + self._pace.round_seconds
            self._post(sorted(record.aside), Signal.TICK)  # Their chance to rejoin.
            if record.committed_epoch < record.epoch:
                self._post(self.opening.weights, Signal.CUE)  # It may have failed before any vote.
        if self._rounds_settling == 0 and (self._letters or not is_answered):
            return
        behind = self._behind()
        if behind and self._rounds_settling <= self._pace.patience:
            return
        self._write([Noted("not-installed", user, "did not confirm the plan") for user in behind])
        tally = self._tally
        counts = tally.messages, tally.message_bytes, tally.solves, len(tally.processes)
        self._write([Closed(self.opening.epoch, *counts)])
        self._tally, self._rounds_settling = _Tally(), None

    def _behind(self) -> list[str]:
        record = self.record
        if record.committed_epoch < record.epoch:
            return []
        return [
            user
            for user, cache in record.caches.items()
            if self._installed.get(user) != (record.epoch, record.plan_digest, cache)
        ]

    def _write(self, entries: list[Entry]) -> None:
        self.entries += entries
        for news in map(self.chronicle.note, entries):
            if isinstance(news, Outcome):
                self.news.append(Closing(news, self._tally.score, self._tally.split))
            elif news:
                self.news.append(news)

    def _count(self, payload: bytes) -> None:
        self._tally.messages += 1
        self._tally.message_bytes += len(payload)

    def _post(self, users: Iterable[str], content: bytes | Signal | Stall) -> None:
        if addressed := tuple(users):
            self._letters.append((addressed, content))
