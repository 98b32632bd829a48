"""One cluster's epochs: hosts' replies and the time in, entries and requests out.

An epoch goes through three stages, and time matters only when something is silent:

1. Roll call. Every device is polled, and says which update it has on the way.
2. The vote, which the coordinator holds once those updates are in.
3. Settling. The epoch closes when every member has installed the outcome.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from msgspec import Struct

from d2dcache.coordinator.ballot import SILENT
from d2dcache.coordinator.entries import Closed, Entry, Founded, Noted, Sealed, Stamped
from d2dcache.coordinator.history import ClusterHistory, EpochOutcome, Incident
from d2dcache.coordinator.machine import Coordinator
from d2dcache.protocol import SharedState, encode
from d2dcache.protocol.faults import (
    DISSENTING_FAULTS,
    LIES,
    MESSAGE_FAULTS,
    SILENCING_FAULTS,
    InjectedFault,
)
from d2dcache.protocol.host_requests import (
    Delivery,
    HostReply,
    HostRequest,
    RefereeReply,
    RefereeRequest,
    Signal,
    Stall,
)

_LYING_FAULTS = ("diverge", *LIES)
_UNHEARD = 2**63
"""The sequence number that is expected of a device until it answers: one above all real ones."""


class Pace(NamedTuple):
    """How long a round lasts, and how many rounds a station waits for an answer."""

    round_seconds: float
    patience: int


class StationPlace(NamedTuple):
    """Where a base station runs, and its clock of the seconds since the run began."""

    node: str
    run_clock: Callable[[], float]


class EpochRequest(Struct, frozen=True):
    """A request to hold one epoch. It is all that a base station is told about a cluster."""

    cluster: int
    epoch: int
    founded: Founded
    weights: Mapping[str, float]
    """The weight of every user who is enrolled. Nobody else may take part."""
    hosts: Mapping[str, str]
    """The name of the host on which each user's agent lives."""
    popularity: bytes = b""
    faults: tuple[InjectedFault, ...] = ()
    is_last: bool = False
    """Whether the station may forget the cluster after this epoch."""
    sync_users: tuple[str, ...] | None = None
    """The users to bring up to date, in place of holding an epoch.

    The station only takes their updates, and sends them the newest plan. `epoch` is then the last
    epoch that closed.
    """


class PlanSplit(NamedTuple):
    """The different plans that agents derived from one state, with no scripted fault to blame."""

    state: SharedState
    plans: dict[str, bytes]
    """The whole plan that each user's agent derived."""


class EpochReply(NamedTuple):
    """The answer to an `EpochRequest`, once its epoch has closed."""

    outcome: EpochOutcome
    score: Any = None
    """What the plan achieves. None if the epoch failed, or the host to score it was lost."""
    split: PlanSplit | None = None

    @property
    def lacks_score(self) -> bool:
        return self.outcome.committed and self.score is None


class SyncReply(NamedTuple):
    """The answer to an `EpochRequest` with `sync_users`."""

    sequences: dict[str, int]
    """The sequence number of each of those users' newest accepted update."""


@dataclass
class _EpochCounts:
    """What is gathered from the messages and hosts' replies of the epoch under way."""

    messages: int = 0
    message_bytes: int = 0
    solves: int = 0
    processes: set[bytes] = field(default_factory=set)
    score: object = None
    plans: dict[bytes, dict[str, bytes]] = field(default_factory=dict)
    """The plan that each user derived, by the digest of the state."""
    split: PlanSplit | None = None


class EpochLoop:
    """Leads one cluster's `Coordinator` through the epochs that the driver asks for.

    Its station gives it replies with `hear` and the time with `advance`. It then takes `entries`,
    `news` and the results of `take_host_request` and `referee_request`.
    """

    def __init__(
        self,
        request: EpochRequest,
        past: ClusterHistory | None,
        pace: Pace,
        now: float,
        place: StationPlace,
        own_solver: str = "",
    ) -> None:
        """Begin the request, in a new cluster or in one that continues from its `past`.

        `own_solver` names the user's own solver, which is suspected if votes are missing or differ.
        """
        self.entries: list[Entry] = []
        """New entries for the station to take. Until they are durable, it may send no mail."""
        self.news: list[Incident | EpochReply | SyncReply] = []
        """Incidents and replies for the station to pass on to the driver."""
        self.history = past or ClusterHistory(request.founded)
        self.record = self.history.record
        self._pace, self._place = pace, place
        self._nodes: dict[str, str] = {}
        """The node from which each user's agent last answered."""
        self._lies: tuple[tuple[str, str], ...] = ()
        """The lies that have been inflicted in the epoch under way, as `HostRequest` has them."""
        self._own_solver, self._sealed_at = own_solver, now
        self._coordinator = Coordinator(self.record, pace.patience, enrolled={})
        self._deliveries: list[Delivery] = []
        self._installed: dict[str, tuple[int, bytes, bytes] | None] = {}
        self._counts = _EpochCounts()
        self._rounds_settling: int | None = None
        restart = Noted("coordinator-restarted", detail="continued from its record")
        self._write([restart if past else request.founded])
        self.open(request, now)
        if past:
            self._recover()

    @property
    def is_open(self) -> bool:
        return self._syncing is not None or self.history.epochs_closed < self.request.epoch

    @property
    def _script_step(self) -> int:
        """How far the users' script has got, as `HostRequest.script_step` defines it."""
        return 2 * self.request.epoch + (self.record.epoch >= self.request.epoch)

    def open(self, request: EpochRequest, now: float) -> None:
        """Begin a request. An epoch that the record has sealed already goes on where it was."""
        self.request = request
        self._round_ends = now + self._pace.round_seconds
        self._coordinator.enrol(request.weights)
        self._installed = {user: self._installed.get(user) for user in request.hosts}
        self._nodes = {user: node for user, node in self._nodes.items() if user in request.hosts}
        self._syncing = (
            None if request.sync_users is None else dict.fromkeys(request.sync_users, _UNHEARD)
        )
        if request.sync_users:
            self._post(request.sync_users, Signal.TICK)
        elif self.record.epoch < request.epoch:
            roll = dict.fromkeys(request.weights, _UNHEARD)
            self._coordinator.open_epoch(roll, request.popularity)
            self._post(request.weights, Signal.POLL)

    def hear(self, host_request: HostRequest, reply: HostReply) -> None:
        """Take in a host's reply, and hand its agents' messages to the coordinator."""
        counts, coordinator = self._counts, self._coordinator
        counts.solves += reply.solves
        counts.processes.add(reply.process)
        if reply.score and reply.score[0] == self.request.epoch:
            counts.score = reply.score[1]
        if reply.plans:
            self._compare_plans(host_request, reply.plans)
        self._installed.update(zip(host_request.users, reply.installed, strict=True))
        self._nodes |= dict.fromkeys(host_request.users, reply.node)
        if host_request.script_step == self._script_step:
            pending = dict(zip(host_request.users, reply.pending, strict=True))
            coordinator.expect(pending.items())
            if self._syncing:
                self._syncing |= {user: pending[user] for user in pending.keys() & self._syncing}
        for user, payloads in zip(host_request.users, reply.mail, strict=True):
            for payload in payloads:
                self._count(payload)
                coordinator.receive(payload, sender=user)

    def poll(self, users: Iterable[str]) -> None:
        """Call these users' hosts, even if there is nothing to say."""
        self._post(users, Signal.POLL)

    def hear_referee(self, request: RefereeRequest, reply: RefereeReply) -> None:
        self._coordinator.hear_referee(request.epoch, request.attempt, reply)

    def advance(self, now: float, is_answered: bool) -> None:
        """Act on what was heard and on the time. `is_answered` says that no host owes a reply."""
        if self.is_open and now >= self._round_ends:
            self._tick(now)
        self._drain_coordinator(now)
        if self._syncing is not None:
            self._end_sync(self._syncing)
        elif self.is_open and self._coordinator.is_idle:
            self._settle(now, is_answered)

    def take_host_request(self) -> HostRequest | None:
        """Hand over all waiting mail and signals as one request, or None if there are none."""
        if not self._deliveries:
            return None
        request, deliveries, self._deliveries = self.request, self._deliveries, []
        return HostRequest(
            request.cluster, tuple(request.hosts), self._script_step, self._lies, deliveries
        )

    def referee_request(self) -> RefereeRequest | None:
        """The state under vote, for as long as the coordinator waits for the referee's plan."""
        record = self.record
        if self._coordinator.awaits_referee and record.state:
            return RefereeRequest(self.request.cluster, record.epoch, record.attempt, record.state)
        return None

    def _compare_plans(
        self, host_request: HostRequest, plans: list[tuple[bytes, bytes] | None]
    ) -> None:
        """Keep the first case in this epoch of agents that derived different plans from a state."""
        counts, state = self._counts, self.record.state
        for user, work in zip(host_request.users, plans, strict=True):
            diverges = (user, "diverge") in host_request.lies
            if state and work and work[0] == state.digest and not diverges:
                seen = counts.plans.setdefault(state.digest, {})
                seen.setdefault(user, work[1])
                if counts.split is None and len({*seen.values()}) > 1:
                    counts.split = PlanSplit(state, seen)

    def _recover(self) -> None:
        """After a restart, ask every agent to speak up: votes and installs are not journalled."""
        if self.record.is_voting:
            for fault in self.request.faults:
                if fault.kind == "stall-agent" and fault.user not in self.record.aside:
                    self._stall(fault)
        self._begin_lasting_faults()
        self._post(self.request.weights, Signal.TICK)

    def _tick(self, now: float) -> None:
        self._round_ends = now + self._pace.round_seconds
        self._coordinator.tick()
        self._post(self.request.weights, Signal.TICK)
        if self._rounds_settling is not None:
            self._rounds_settling += 1

    def _drain_coordinator(self, now: float) -> None:
        entries, mail = self._coordinator.drain()
        self._write(entries)
        for entry in entries:
            if isinstance(entry, Sealed):
                self._sealed_at, self._round_ends = now, now + self._pace.round_seconds
                if entry.attempt == 0:
                    self._begin_vote()
            elif self._own_solver and isinstance(entry, Noted) and entry.event == "recheck":
                self._suspect_solver(entry.detail == SILENT, now)
        for users, message in mail:
            payload = encode(message)
            self._count(payload)
            self._post(users, payload)

    def _suspect_solver(self, is_silent: bool, now: float) -> None:
        """Note that the user's own solver seems to be slow, or to give different plans.

        Each is noted once in an epoch, and not at all if a scripted fault explains it.
        """
        note = Noted("solver-differed", detail=self._own_solver)
        if is_silent:
            waited = f"{self._own_solver}, after {now - self._sealed_at:,.1f} s"
            note = Noted("solver-slow", detail=waited)
        causes = SILENCING_FAULTS if is_silent else DISSENTING_FAULTS
        if not self.history.users_with(note.event, *causes):
            self._write([note])

    def _begin_vote(self) -> None:
        """Ask for the changes that users make during the vote, and inflict the epoch's faults."""
        self._post(self.request.weights, Signal.POLL)
        for fault in self.request.faults:
            # `kill-coordinator` takes effect through this entry alone.
            self._write([Noted(fault.kind, fault.user, fault.detail)])
            if fault.kind == "kill-agent":
                self._post([fault.user], Signal.CRASH)
            elif fault.kind == "stall-agent":
                self._stall(fault)
        self._begin_lasting_faults()

    def _begin_lasting_faults(self) -> None:
        """Begin the lies and message faults that have been noted. A restart begins them anew."""
        noted = [(each.user, each.event) for each in self.history.incidents]
        self._lies = tuple((user, kind) for user, kind in noted if kind in _LYING_FAULTS)
        for fault in self.request.faults:
            if fault.kind in MESSAGE_FAULTS and (fault.user, fault.kind) in noted:
                self._deliveries.append(((), fault))

    def _stall(self, fault: InjectedFault) -> None:
        self._post([fault.user], Stall(self.request.epoch, fault.seconds))
        self._post([fault.user], Signal.TICK)  # The agent then says Hello on waking.

    def _end_sync(self, sync_users: Mapping[str, int]) -> None:
        """Answer a sync request once its users' updates are in and all who stay have the plan."""
        record = self.record
        sequences = {user: record.sequences.get(user, 0) for user in sync_users}
        for user, pending in sync_users.items():
            epoch, *_ = self._installed.get(user) or [None]
            is_behind = user in record.present and epoch != record.committed_epoch
            if sequences[user] < pending or is_behind:
                return
        self._syncing = None
        self.news.append(SyncReply(sequences))

    def _settle(self, now: float, is_answered: bool) -> None:
        """Close the epoch once every member has installed its outcome, or patience has run out."""
        record = self.record
        if self._rounds_settling is None:
            self._rounds_settling, self._round_ends = 0, now + self._pace.round_seconds
            self._post(sorted(record.aside), Signal.TICK)  # Their Hello lets them rejoin.
            if record.committed_epoch < record.epoch:
                # The epoch may have failed without a vote, and so without the poll that begins one.
                self._post(self.request.weights, Signal.POLL)
        if self._rounds_settling == 0 and (self._deliveries or not is_answered):
            return
        behind = self._behind()
        if behind and self._rounds_settling <= self._pace.patience:
            return
        self._write([Noted("not-installed", user, "did not confirm the plan") for user in behind])
        counts = self._counts
        cost = counts.messages, counts.message_bytes, counts.solves, len(counts.processes)
        self._write([Closed(self.request.epoch, *cost)])
        self._counts, self._rounds_settling, self._lies = _EpochCounts(), None, ()

    def _behind(self) -> list[str]:
        """The members who have not confirmed that they installed this epoch's plan."""
        record = self.record
        if record.committed_epoch < record.epoch:
            return []
        return [
            user
            for user, cache in record.caches.items()
            if self._installed.get(user) != (record.epoch, record.plan_digest, cache)
        ]

    def _write(self, entries: list[Entry]) -> None:
        """Add entries, and after them a stamp for any incidents that they amount to."""
        if not entries:
            return
        self.entries += entries
        earlier = len(self.history.incidents)
        for news in map(self.history.note, entries):
            if isinstance(news, EpochOutcome):
                self.news.append(EpochReply(news, self._counts.score, self._counts.split))
            elif news:
                self.news.append(news)
        if users := [each.user for each in self.history.incidents[earlier:]]:
            node, clock = self._place
            nodes = tuple(self._nodes.get(user, "") if user else node for user in users)
            self._write([Stamped(round(clock(), 3), nodes)])

    def _count(self, payload: bytes) -> None:
        self._counts.messages += 1
        self._counts.message_bytes += len(payload)

    def _post(self, users: Iterable[str], content: bytes | Signal | Stall) -> None:
        if addressed := tuple(users):
            self._deliveries.append((addressed, content))
