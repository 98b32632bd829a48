"""A cluster's entries as people read them: incidents, and the outcome of each epoch."""

from collections.abc import Iterable, Iterator

from msgspec import Struct

from d2dcache.coordinator.ballot import DISSENT
from d2dcache.coordinator.entries import (
    Accepted,
    Closed,
    Entry,
    Failed,
    Founded,
    Noted,
    Rejoined,
    Sealed,
    SetAside,
)
from d2dcache.coordinator.record import Record
from d2dcache.protocol import ProtocolError
from d2dcache.protocol.arrays import cached_files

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
    "diverge": "{user} was made to compute wrong plans",
    "coordinator-restarted": "the coordinator restarted",
    "agent-restarted": "{user} restarted",
    "sat-out": "{user} sat out, since it was still set aside",
    "solver-slow": "no plan has come from your solver",
    "solver-differed": "your solver gave different plans for one input",
    "refereed": "the referee solved the state, to check the votes",
    "recheck": "{user} got the whole state and a second try",
    "set-aside": "{user} was set aside, and the rest plan without it",
    "wrong-plan": "a wrong plan was committed, since every member was made to compute it",
    "epoch-failed": "the epoch failed, and the last committed plan stands",
    "rejoined": "{user} rejoined",
    "not-installed": "{user} may not have installed the plan",
    "not-adopted": "the cache of {user} did not take up the plan in time",
}
_RANKS = {event: rank for rank, event in enumerate(_SENTENCES, 1)}


class Incident(Struct, frozen=True):
    """Something that happened besides the plain course of an epoch."""

    event: str
    user: str = ""
    detail: str = ""

    @property
    def shows_dissent(self) -> bool:
        """Whether the cause was that votes differed."""
        return self.detail.startswith(DISSENT)

    def __str__(self) -> str:
        sentence = _SENTENCES.get(self.event, self.event).format(user=self.user)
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
        if isinstance(entry, Sealed | Failed) and entry.epoch > self._epoch_begun:
            self._epoch_begun = entry.epoch
            earlier = self.record.aside.difference(self.users_with("set-aside"))
            for user in earlier & self.record.present.keys():
                self._incidents.append(((_RANKS["sat-out"], 0, user), Incident("sat-out", user)))
        if incident := self._incident(entry):
            if isinstance(entry, Accepted):
                rank = 0, entry.sequence, entry.user
            else:
                rank = _RANKS.get(incident.event, 0), 0, incident.user
            self._incidents.append((rank, incident))
        return incident

    def users_with(self, event: str) -> tuple[str, ...]:
        """The users to whom this has happened in the epoch under way."""
        return tuple(each.user for _, each in self._incidents if each.event == event)

    def _incident(self, entry: Entry) -> Incident | None:
        match entry:
            case Accepted():
                return self._membership_change(entry)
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
        if committed and self._is_plan_scripted_wrong():
            self._incidents.append(((_RANKS["wrong-plan"], 0, ""), Incident("wrong-plan")))
        incidents = tuple(each for _, each in sorted(self._incidents, key=lambda pair: pair[0]))
        self._incidents = []
        return EpochOutcome(closed, committed, record.plan_digest, record.caches, incidents)

    def _is_plan_scripted_wrong(self) -> bool:
        """Whether the fault `diverge` struck every member of the newest plan, and changed it.

        The fault shifts each file's index, so it changes any cache but an empty one.
        """
        caches = self.record.caches
        is_unanimous = caches.keys() <= set(self.users_with("diverge"))
        return is_unanimous and any(map(cached_files, caches.values()))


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
