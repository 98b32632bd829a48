"""The safety promises, checked from outside.

The checker sees what reaches the coordinator, what it sends, and what agents install. It never
reads the coordinator's record, and holds every state against what the users really said.
"""

import itertools
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from ...coordinator.entries import Accepted, Entry
from ...coordinator.machine import Letter
from ...protocol import Ack, Commit, Profile, Proposal, Refusal, Update, Vote, Welcome
from ...protocol.digests import plan_digest
from ...protocol.messages import Row
from ...protocol.parcels import Installed
from .packet import Packet
from .promises import BrokenPromise, Promise
from .trace import short
from .truth import Truth


@dataclass
class Attempt:
    """One proposed state, its central solve, and the votes on it that reached the coordinator."""

    number: tuple[int, int]
    state_digest: bytes
    rows: dict[str, Row]
    caches: dict[str, bytes]
    plan_digest: bytes
    votes: dict[str, list[Vote]] = field(default_factory=lambda: defaultdict(list))
    wrong: set[str] = field(default_factory=set)

    def __str__(self) -> str:
        return "{}.{}".format(*self.number)

    @property
    def has_honest_majority(self) -> bool:
        return 2 * len(self.wrong) < len(self.votes)

    def is_right(self, vote: Vote) -> bool:
        right = self.plan_digest, self.caches[vote.user], ""
        return (vote.plan_digest, vote.cache, vote.objection) == right


@dataclass(frozen=True)
class Outcome:
    """A committed plan."""

    plan_digest: bytes
    caches: dict[str, bytes]
    is_right: bool = True
    is_exempt: bool = False
    """Whether wrong agents were half or more of the voters in any attempt of its epoch."""


class Checker:
    def __init__(self, truth: Truth) -> None:
        self.liars: set[str] = set()
        self.acknowledged = dict.fromkeys(truth.users, 0)
        self.outcomes = {0: Outcome(b"", {})}
        self.newest_epoch = 0
        """Of a committed plan."""
        self._truth = truth
        self._attempt: Attempt | None = None
        self._states: dict[bytes | None, dict[str, Row]] = {None: {}}
        self._exempt_epochs: set[int] = set()
        self._installed: dict[str, int] = {}
        self._journalled: dict[str, int] = {}
        self._leaving: set[str] = set()
        self._foreign: set[str] = set()

    def heard(self, packet: Packet) -> None:
        """A packet reached the coordinator."""
        message = packet.message
        if packet.is_damaged:
            return
        if packet.is_foreign:
            self._foreign.add(packet.sender)
        elif isinstance(message, Vote):
            self._on_vote(message)
        elif isinstance(message, Update) and message.profile is None:
            self._leaving.add(message.user)

    def stepped(self, entries: Sequence[Entry], mail: Sequence[Letter]) -> None:
        """The entries are durable, so the mail counts as said even if a crash now drops it."""
        refused: set[str] = set()
        for users, message in mail:
            match message:
                case Proposal():
                    self._on_proposal(message)
                case Commit():
                    self._on_commit(message.epoch, message.plan_digest)
                case Welcome():
                    self._on_commit(message.epoch, message.plan_digest)
                    self._on_row(users[0], message.sequence, message.profile)
                    self._on_ack(users[0], message.sequence)
                case Ack():
                    self._on_ack(users[0], message.sequence)
                case Refusal(sequence=None) if users[0] in message.reason:
                    refused.add(users[0])
        if unrefused := self._foreign - refused:
            raise BrokenPromise(Promise.VERSIONS, f"{min(unrefused)} was not refused by name")
        for entry in entries:
            if isinstance(entry, Accepted):
                self._on_journalled(entry)
        self._forget_step()

    def coordinator_crashed(self) -> None:
        """Votes are not journalled: only those that reach its successor can count."""
        self._forget_step()
        if self._attempt:
            self._attempt.votes.clear()
            self._attempt.wrong.clear()

    def installed(self, user: str, plan: Installed) -> None:
        epoch, before = plan.epoch, self._installed.get(user, 0)
        if epoch < before:
            raise BrokenPromise(Promise.AGREEMENT, f"{user} went from epoch {before} to {epoch}")
        self._installed[user] = epoch
        outcome = self.outcomes.get(epoch)
        if not outcome or plan != Installed(
            epoch, outcome.plan_digest, outcome.caches.get(user, b"")
        ):
            raise BrokenPromise(
                Promise.AGREEMENT, f"what {user} installed for epoch {epoch} was never committed"
            )

    def _forget_step(self) -> None:
        self._leaving.clear()
        self._foreign.clear()

    # Updates

    def _on_ack(self, user: str, sequence: int) -> None:
        if sequence and sequence not in self._truth.said[user]:
            raise BrokenPromise(Promise.UPDATES, f"{user} made no valid update {sequence}")
        self._require_newest(user, sequence)
        self.acknowledged[user] = sequence

    def _on_row(self, user: str, sequence: int, profile: Profile | None) -> None:
        self._require_newest(user, sequence)
        if self._truth.said[user].get(sequence) != profile:
            raise BrokenPromise(Promise.UPDATES, f"update {sequence} is not what {user} said")

    def _require_newest(self, user: str, sequence: int) -> None:
        if sequence < self.acknowledged[user]:
            raise BrokenPromise(
                Promise.UPDATES,
                f"update {self.acknowledged[user]} of {user} was acknowledged, and now the "
                f"coordinator goes by update {sequence}",
            )

    def _on_journalled(self, update: Accepted) -> None:
        """The one thing read from the journal: a repeat of the newest update shows nowhere else."""
        if update.sequence <= self._journalled.get(update.user, 0):
            raise BrokenPromise(
                Promise.UPDATES, f"update {update.sequence} of {update.user} was applied again"
            )
        self._journalled[update.user] = update.sequence

    # Attempts

    def _on_proposal(self, proposal: Proposal) -> None:
        last, number = self._attempt, (proposal.epoch, proposal.attempt)
        if last and number <= last.number:
            if (number, proposal.state_digest) != (last.number, last.state_digest):
                raise BrokenPromise(Promise.AGREEMENT, f"a proposal contradicts proposal {last}")
            return
        if proposal.epoch <= self.newest_epoch:
            raise BrokenPromise(Promise.AGREEMENT, f"epoch {proposal.epoch} was opened again")
        rows = self._rows_of(proposal)
        if last and last.number[0] == proposal.epoch:
            self._check_who_was_dropped(last, rows)
        else:
            for row in rows.values():
                self._on_row(row.user, row.sequence, row.profile)
        profiles = {user: row.profile for user, row in rows.items()}
        held = self.outcomes[self.newest_epoch].caches
        caches = self._truth.central_plan(proposal.epoch, profiles, held)
        digest = plan_digest(caches, b"".join(caches.values()))
        self._attempt = Attempt(number, proposal.state_digest, rows, caches, digest)

    def _rows_of(self, proposal: Proposal) -> dict[str, Row]:
        delta = proposal.delta
        rows = self._states[delta.base] | {row.user: row for row in delta.rows}
        rows = {user: row for user, row in rows.items() if user not in delta.removed}
        self._states[proposal.state_digest] = rows
        return rows

    def _check_who_was_dropped(self, last: Attempt, rows: Mapping[str, Row]) -> None:
        """A commit is unanimous, so a wrong one needs every honest member out of the way first."""
        if any(last.rows.get(user) != row for user, row in rows.items()):
            raise BrokenPromise(Promise.CORRECTNESS, f"the state changed after attempt {last}")
        dropped = last.rows.keys() - rows.keys() - self._leaving - self._foreign
        if not dropped:
            return
        if not last.has_honest_majority:
            self._exempt_epochs.add(last.number[0])
        elif wronged := dropped & (last.votes.keys() - last.wrong):
            raise BrokenPromise(
                Promise.CORRECTNESS,
                f"{min(wronged)} voted rightly on {last} and was set aside, although only "
                f"{len(last.wrong)} of {len(last.votes)} voters were wrong",
            )

    def _on_vote(self, vote: Vote) -> None:
        attempt = self._attempt
        if attempt is None or (vote.epoch, vote.attempt) != attempt.number:
            return
        attempt.votes[vote.user].append(vote)
        if not attempt.is_right(vote):
            if vote.user not in self.liars:
                raise BrokenPromise(
                    Promise.CORRECTNESS,
                    f"{vote.user} is honest, but its vote on {attempt} is not the central solve",
                )
            attempt.wrong.add(vote.user)

    # Commits

    def _on_commit(self, epoch: int, digest: bytes) -> None:
        if known := self.outcomes.get(epoch):
            if (epoch, digest) != (self.newest_epoch, known.plan_digest):
                raise BrokenPromise(
                    Promise.AGREEMENT, f"plan {short(digest)} of epoch {epoch} is not the newest"
                )
            return
        attempt = self._attempt
        caches = _plan_voted_for(attempt, digest) if attempt else None
        if not attempt or attempt.number[0] != epoch or caches is None:
            raise BrokenPromise(
                Promise.CORRECTNESS,
                f"epoch {epoch} was committed, but not every member voted for plan {short(digest)}",
            )
        for user in attempt.rows:
            if self._truth.said[user][self.acknowledged[user]] is None:
                raise BrokenPromise(Promise.UPDATES, f"epoch {epoch} counts on {user}, who left")
        # Every member voted for it, so it is the central solve unless every one of them is wrong.
        is_exempt = epoch in self._exempt_epochs or not attempt.has_honest_majority
        self.outcomes[epoch] = Outcome(digest, caches, caches == attempt.caches, is_exempt)
        self.newest_epoch = epoch


def _plan_voted_for(attempt: Attempt, digest: bytes) -> dict[str, bytes] | None:
    """The caches that the members sent along with this digest, if they add up to it."""
    members = list(attempt.caches)
    offers = [
        {vote.cache for vote in attempt.votes.get(user, []) if vote.plan_digest == digest}
        for user in members
    ]
    for caches in itertools.product(*offers):
        if plan_digest(members, b"".join(caches)) == digest:
            return dict(zip(members, caches, strict=True))
    return None
