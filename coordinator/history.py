"""A cluster's entries as people read them: incidents, and the outcome of each epoch."""

from collections.abc import Iterable, Iterator

from msgspec import Struct
from msgspec.structs import replace

from d2dcache.coordinator.ballot import DISSENT
from d2dcache.coordinator.entries import (
    Accepted,
    Closed,
    Committed,
    Entry,
    Failed,
    Founded,
    Noted,
    Rejoined,
    Sealed,
    SetAside,
    Stamped,
)
from d2dcache.coordinator.record import Record
from d2dcache.protocol import ProtocolError
from d2dcache.protocol.arrays import cached_files
from d2dcache.protocol.faults import FAULTS, PLAN_LIES, shift_of, shifted_cache

# An epoch's incidents are listed in this order, since that of their arrival is left to chance.
_SENTENCES = {
    "joined": "{user} joined",
    "left": "{user} left",
    "turned-active": "{user} turned active",
    "turned-inactive": "{user} turned inactive",
    "update-refused": "an update from {user} was refused",
    "message-refused": "a message from {user} was refused",
    "kill-agent": "the process of {user} was killed",
    "kill-coordinator": "the coordinator was killed",
    "stall-agent": "{user} was stalled",
    "partition": "{user} was cut off",
    "lose-messages": "{whose} were lost",
    "delay-messages": "{whose} were held up",
    "diverge": "{user} was made to compute wrong plans",
    "wrong-plan": "{user} was made to vote for a wrong plan of its own",
    "colluding-liars": "{user} was made to vote for the liars' wrong plan",
    "unwatched-liars": "{user} was made to lie once no honest member is left",
    "wrong-digest": "{user} was made to vote with a wrong digest",
    "wrong-cache": "{user} was made to vote with a wrong cache",
    "forged-plan": "{user} was made to back a wrong cache with a forged plan",
    "false-objection": "{user} was made to object to a valid state",
    "withheld-vote": "{user} was made to withhold its vote",
    "false-name": "{user} was made to speak in another's name",
    "invented-user": "{user} was made to speak for an invented user",
    "node-lost": "the node {node} was lost",
    "coordinator-restarted": "the coordinator restarted",
    "agent-restarted": "{user} restarted",
    "sat-out": "{user} sat out, since it was still set aside",
    "solver-slow": "no plan has come from your solver",
    "solver-differed": "your solver gave different plans for one input",
    "refereed": "the referee solved the state, to check the votes",
    "recheck": "{user} got the whole state and a second try",
    "set-aside": "{user} was set aside, and the rest plan without it",
    "wrong-commit": "a wrong plan was committed, since every member was made to vote for it",
    "epoch-failed": "the epoch failed, and the last committed plan stands",
    "rejoined": "{user} rejoined",
    "not-installed": "{user} may not have installed the plan",
    "not-adopted": "the cache of {user} did not take up the plan in time",
}
_RANKS = {event: rank for rank, event in enumerate(_SENTENCES, 1)}
_USERS_CHANGES = ("joined", "left", "turned-active", "turned-inactive")


class Incident(Struct, frozen=True):
    """Something that happened besides the plain course of an epoch."""

    event: str
    user: str = ""
    detail: str = ""
    time_s: float | None = None
    """The seconds since the run began, or None if its journal does not say."""
    node: str = ""
    """The node of the user's agent, or without a user that of the base station."""

    @property
    def is_trouble(self) -> bool:
        """Whether it is a fault or follows from one, and is not just a user's own change."""
        return self.event not in _USERS_CHANGES

    @property
    def is_fault(self) -> bool:
        return self.event in FAULTS

    @property
    def shows_dissent(self) -> bool:
        """Whether the cause was that votes differed."""
        return self.detail.startswith(DISSENT)

    def __str__(self) -> str:
        whose = f"messages to and from {self.user}" if self.user else "messages"
        sentence = _SENTENCES.get(self.event, self.event)
        sentence = sentence.format(user=self.user, whose=whose, node=self.node)
        return f"{sentence} ({self.detail})" if self.detail else sentence


class EpochOutcome(Struct, frozen=True):
    """How one epoch of one cluster ended."""

    closed: Closed
    committed: bool
    plan_digest: bytes
    caches: dict[str, bytes]
    """The newest committed plan, which is an earlier epoch's if this one failed."""
    incidents: tuple[Incident, ...]

    @property
    def set_aside(self) -> tuple[str, ...]:
        """The members who were set aside in this epoch, or were still so from an earlier one."""
        events = "set-aside", "sat-out"
        return tuple(sorted({each.user for each in self.incidents if each.event in events}))


class ClusterHistory:
    """All that a base station needs to continue a cluster after its last entry."""

    def __init__(self, founded: Founded) -> None:
        self.record = Record(founded)
        self.entries = 0
        """The number of entries so far."""
        self.epochs_closed = 0
        self._is_active: dict[str, bool] = {}
        self._epoch_begun = 0
        """The newest epoch whose roll call has ended."""
        self._incidents: list[tuple[tuple[int, int, str], Incident]] = []
        """The incidents of the epoch under way, as pairs of a sort key and an incident."""

    def note(self, entry: Entry) -> Incident | EpochOutcome | None:
        """Take in an entry, and return the incident or outcome that it amounts to, if any.

        The entry must have been applied to `record` already.
        """
        self.entries += 1
        if isinstance(entry, Closed):
            return self._close(entry)
        if isinstance(entry, Stamped):
            for place, node in enumerate(entry.nodes, len(self._incidents) - len(entry.nodes)):
                key, unstamped = self._incidents[place]
                self._incidents[place] = key, replace(unstamped, time_s=entry.time_s, node=node)
        if isinstance(entry, Sealed | Failed) and entry.epoch > self._epoch_begun:
            self._epoch_begun = entry.epoch
            earlier = self.record.aside.difference(self.users_with("set-aside"))
            for user in sorted(earlier & self.record.present.keys()):
                self._incidents.append(((_RANKS["sat-out"], 0, user), Incident("sat-out", user)))
        if incident := self._incident(entry):
            if isinstance(entry, Accepted):
                rank = 0, entry.sequence, entry.user
            else:
                rank = _RANKS.get(incident.event, 0), 0, incident.user
            self._incidents.append((rank, incident))
        return incident

    @property
    def incidents(self) -> list[Incident]:
        """The incidents since the last epoch closed, in the order in which they happened."""
        return [each for _, each in self._incidents]

    def users_with(self, *events: str) -> tuple[str, ...]:
        """The users to whom any of these has happened in the epoch under way."""
        return tuple(each.user for _, each in self._incidents if each.event in events)

    def _incident(self, entry: Entry) -> Incident | None:
        match entry:
            case Accepted():
                return self._membership_change(entry)
            case Committed() if self._is_plan_scripted_wrong():
                return Incident("wrong-commit")
            case Failed():
                return Incident("epoch-failed", detail=entry.reason)
            case Noted():
                return Incident(entry.event, entry.user, entry.detail)
            case SetAside():
                return Incident("set-aside", entry.user, entry.reason)
            case Rejoined():
                return Incident("rejoined", entry.user)
        return None

    def _membership_change(self, update: Accepted) -> Incident | None:
        was_active = self._is_active.pop(update.user, None)
        if update.profile is None:
            return None if was_active is None else Incident("left", update.user)
        is_active = self._is_active[update.user] = update.profile.active
        if was_active is None:
            return Incident("joined", update.user) if self._epoch_begun else None
        if was_active != is_active:
            return Incident("turned-active" if is_active else "turned-inactive", update.user)
        return None

    def _close(self, closed: Closed) -> EpochOutcome:
        record, self.epochs_closed = self.record, closed.epoch
        committed = record.committed_epoch == closed.epoch
        incidents = tuple(each for _, each in sorted(self._incidents, key=lambda pair: pair[0]))
        self._incidents = []
        return EpochOutcome(closed, committed, record.plan_digest, record.caches, incidents)

    def _is_plan_scripted_wrong(self) -> bool:
        """Whether every member of the newest plan was made to vote for a wrong one.

        Such a lie shifts each file's index, which leaves a few caches as they are, such as an empty
        one. The members' lies all gave one plan, so the first member's tells the shift.
        """
        kinds, caches, files = ("diverge", *PLAN_LIES), self.record.caches, self.record.terms.files
        lies = {each.user: each.event for _, each in self._incidents if each.event in kinds}
        if not caches.keys() <= lies.keys():
            return False
        shift = shift_of(lies[next(iter(caches))], 0, files)
        return any(
            {*cached_files(shifted_cache(cache, shift, files))} != {*cached_files(cache)}
            for cache in caches.values()
        )


def history_steps(
    entries: Iterable[Entry], history: ClusterHistory | None = None
) -> Iterator[tuple[Entry, ClusterHistory, Incident | EpochOutcome | None]]:
    """Apply the entries one by one, to `history` or else to a new one.

    Yields each entry, the history up to it, and the incident or outcome that it amounts to. The
    history is the same object each time.
    """
    for entry in entries:
        if history is None:
            if not isinstance(entry, Founded):
                raise ProtocolError("the cluster's first entry is missing")
            history = ClusterHistory(entry)
        history.record.apply(entry)
        yield entry, history, history.note(entry)


def history_of(
    entries: Iterable[Entry], start: ClusterHistory | None = None
) -> ClusterHistory | None:
    """The history that a cluster's entries add up to, or None if it has none.

    The entries begin with the cluster's first, or else continue `start`, which is changed in place.
    """
    history = start
    for _, history, _ in history_steps(entries, start):  # noqa: B007
        pass
    return history
