"""What a coordinator knows for certain: what its journal entries add up to, and nothing else."""

from collections.abc import Iterable

from msgspec import UNSET

from d2dcache.coordinator.ballot import NOBODY_VOTED, SILENT
from d2dcache.coordinator.entries import (
    Accepted,
    Committed,
    Entry,
    Failed,
    Founded,
    Rejoined,
    Sealed,
    SetAside,
)
from d2dcache.protocol import ProtocolError, SharedState
from d2dcache.protocol.digests import plan_digest
from d2dcache.protocol.messages import Row

LONGEST_BAR = 64
"""The most epochs that an agent must sit out for having fallen silent again and again."""


class Record:
    """One cluster's durable state. Only `apply` changes it."""

    def __init__(self, founded: Founded, entries: Iterable[Entry] = ()) -> None:
        self.name = founded.name
        self.terms = founded.terms
        self.sequences: dict[str, int] = {}
        """The sequence number of every user's newest accepted update, also if the user has left."""
        self.present: dict[str, Row] = {}
        """The newest row of each user who has joined and not left, whether set aside or not."""
        self.aside: set[str] = set()
        self.barred_through: dict[str, int] = {}
        """The last epoch that a user must sit out, for having kept the others waiting."""
        self._next_bar: dict[str, int] = {}
        """How many epochs each user must sit out if it is set aside for silence again."""
        self.epoch = 0
        """The newest epoch that was sealed or that failed."""
        self.attempt = 0
        """The newest vote's number within its epoch, from 0. It rises when members drop out."""
        self.state: SharedState | None = None
        """The newest sealed state."""
        self.is_voting = False
        self.lacks_members = False
        """Whether a member has been left out of the newest epoch, for being set aside."""
        self.committed_epoch = 0
        self.plan_digest = b""
        self.caches: dict[str, bytes] = {}
        """Each user's cache in the newest committed plan, packed as bytes."""
        self._brought: dict[str, bytes] = {}
        """The caches that have come from other clusters since that plan."""
        for entry in entries:
            self.apply(entry)

    @property
    def held(self) -> dict[str, bytes]:
        """The cache that the next plan takes each user to hold."""
        return self.caches | self._brought

    def apply(self, entry: Entry) -> None:
        match entry:
            case Accepted(user, sequence, None):
                self.sequences[user] = sequence
                self.present.pop(user, None)
                self._brought.pop(user, None)
            case Accepted(user, sequence, profile) if profile:
                self.sequences[user] = sequence
                self.present[user] = Row(user, sequence, profile)
                if entry.brought is not UNSET:
                    self._brought[user] = entry.brought
            case Sealed():
                self.state = self.draft(entry.attempt, entry.users, entry.popularity)
                self.epoch, self.attempt, self.is_voting = entry.epoch, entry.attempt, True
                if entry.attempt == 0:
                    self.lacks_members = len(entry.users) < len(self.present)
            case Committed():
                if self.state is None:
                    raise ProtocolError(f"epoch {entry.epoch} was committed but never sealed")
                self.committed_epoch, self.is_voting = entry.epoch, False
                self.plan_digest = plan_digest(self.state.users, entry.plan)
                self.caches = self.state.caches(entry.plan)
                self._brought = {}
                for user in self._next_bar.keys() & self.caches.keys():
                    del self._next_bar[user]
            case Failed():
                self.epoch, self.is_voting = entry.epoch, False
                if entry.reason == NOBODY_VOTED:  # The agents are hardly to blame: lift the bars.
                    self.barred_through, self._next_bar = {}, {}
            case SetAside():
                self.aside.add(entry.user)
                self.lacks_members |= bool(self.state and entry.user in self.state.members)
                if entry.reason.endswith(SILENT):
                    bar = self._next_bar.get(entry.user, 0)
                    self.barred_through[entry.user] = self.epoch + bar
                    self._next_bar[entry.user] = min(max(1, 2 * bar), LONGEST_BAR)
            case Rejoined():
                self.aside.discard(entry.user)

    def draft(self, attempt: int, users: Iterable[str], popularity: bytes) -> SharedState:
        """The state that sealing this attempt would give.

        A later attempt keeps the rows of attempt 0, so updates since then wait for the next epoch.
        """
        rows = self.state.members if attempt and self.state else self.present
        members = {user: rows[user] for user in users}
        return SharedState(self.terms, members, self.held, popularity, self.state)
