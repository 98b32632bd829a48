"""One cluster's base station as a state machine: bytes or a tick in, entries and messages out.

Its rules:

1. The entries of a Step must be durable before its mail is sent. The record changes only through
   entries, so a coordinator rebuilt from them contradicts nothing that was ever announced.
2. An update is accepted once, if its sequence number is the user's highest so far.
3. An epoch is sealed when the expected updates are in, or after `patience` rounds. Later updates
   wait for the next epoch; but if a member leaves, the rest plan again at once.
4. A plan is committed only when every member of the sealed state has voted for it. If anyone has
   been left out of the epoch, it must be the referee's plan too: those who remain may all be liars.
5. Otherwise, once all have voted or `patience` rounds have passed, the referee solves the state.
   Whoever is silent or differs from its plan gets the whole state and a second try. Those who are
   then still silent or wrong are set aside, and the rest plan again, in a new *attempt* at the same
   epoch. If nobody is left, or the referee gives no plan, the epoch fails and the last plan stands.
6. An agent that was set aside rejoins, from the next epoch on, by saying Hello. One that
   keeps falling silent must first sit out some epochs, twice as many each time.
7. An agent of another protocol or solver version is told so in a refusal, and set aside.
8. A message counts only for the user on whose connection it came, and only if that user is
   enrolled. A member's weight is the enrolled one. Anything else gets a refusal with the reason.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from d2dcache.common.errors import InputError
from d2dcache.coordinator.ballot import NOBODY_VOTED, SILENT, Ballot
from d2dcache.coordinator.entries import (
    Accepted,
    Committed,
    Entry,
    Failed,
    Noted,
    Rejoined,
    Sealed,
    SetAside,
)
from d2dcache.coordinator.record import Record
from d2dcache.protocol import (
    Ack,
    Commit,
    Hello,
    Profile,
    Proposal,
    ProtocolError,
    Refusal,
    Update,
    Vote,
    Welcome,
    decode,
)
from d2dcache.protocol.arrays import check_profile, fits_cache, require_room
from d2dcache.protocol.host_requests import RefereeReply
from d2dcache.protocol.messages import AgentMessage, CoordinatorMessage
from d2dcache.protocol.wire import VersionError

PATIENCE = 3
"""How many ticks a coordinator waits for an answer, by default.

A wait may begin just before a tick, so only 2 or more leave a whole round to answer.
"""

_LONGEST_NAME = 100
"""How many characters of a name that a sender may have made up are repeated in a refusal."""
_MOST_REFUSALS_NOTED = 100
"""The most refusals that are written to the journal in one epoch."""


class Outgoing(NamedTuple):
    """A message, and the users to whom it is broadcast."""

    users: tuple[str, ...]
    message: CoordinatorMessage


class Step(NamedTuple):
    """A coordinator's output: entries to make durable, and mail to send after that."""

    entries: list[Entry]
    mail: list[Outgoing]


class _Gathering(NamedTuple):
    """An epoch that is open but not yet sealed, with the updates that it waits for."""

    epoch: int
    expected: dict[str, int]
    """The sequence number of the update that is awaited from each user."""
    popularity: bytes


class Coordinator:
    """The base station's program for one cluster. It has no clock, network or disk of its own.

    Feed it with `open_epoch`, `receive` and `tick`, and collect what it has decided with `drain`.
    While it `awaits_referee`, have the record's state solved, and pass that to `hear_referee`.
    """

    def __init__(
        self, record: Record, patience: int = PATIENCE, enrolled: Mapping[str, float] | None = None
    ) -> None:
        """Continue from `record`. Votes are not journalled: agents repeat theirs when asked.

        `enrolled` gives the weight of everyone who may join. Without it anyone may, at any weight.
        """
        self.record = record
        self.enrolled = enrolled
        self._refusals_noted: set[tuple[str, str]] = set()
        self._patience = patience
        self._rounds_waited = 0
        self._gathering: _Gathering | None = None
        self._ballot: Ballot | None = None
        if record.is_voting and record.state:
            self._ballot = Ballot(record.epoch, record.attempt, record.state, record.lacks_members)
        self._boots: dict[str, set[bytes]] = defaultdict(set)
        """Each `Hello.boot` that a user's agent has sent. A new one means that it restarted."""
        self._lacking_state: set[str] = set()
        """The users to whom `drain` sends the whole state, if their vote is awaited."""
        self._step = Step([], [])

    @property
    def is_idle(self) -> bool:
        """Whether no epoch is gathering updates or being voted on."""
        return self._gathering is None and self._ballot is None

    @property
    def awaits_referee(self) -> bool:
        return self._ballot is not None and self._ballot.awaits_referee

    def open_epoch(self, expected: Mapping[str, int], popularity: bytes = b"") -> None:
        """Begin the next epoch.

        `expected` gives the sequence number of each user's update that the epoch should include.
        `popularity` goes into the sealed state, for solvers that need it.
        """
        if not self.is_idle:
            raise RuntimeError("the last epoch has not ended")
        self._gathering = _Gathering(self.record.epoch + 1, dict(expected), popularity)
        self._rounds_waited = 0
        self._refusals_noted.clear()

    def enrol(self, weights: Mapping[str, float]) -> None:
        """Replace `enrolled`, and forget all but the record of users who are no longer in it."""
        self.enrolled = weights
        for user in self._boots.keys() - weights.keys():
            del self._boots[user]

    def expect(self, updates: Iterable[tuple[str, int]]) -> None:
        """Revise which updates the opened epoch should include, unless it is sealed already."""
        if self._gathering:
            enrolled = self.enrolled
            self._gathering.expected.update(
                each for each in updates if enrolled is None or each[0] in enrolled
            )

    def tick(self) -> None:
        """Count one round of waiting, and judge the votes so far if the rest are overdue."""
        self._rounds_waited += 1
        if self._ballot and self._is_overdue:
            self._decide(self._ballot)

    def receive(self, payload: bytes, sender: str | None = None) -> None:
        """Act on one encoded message from an agent.

        `sender` is the user on whose connection it came. Without a sender, the name in the message
        is believed.
        """
        try:
            message = decode(payload)
        except VersionError as error:
            if error.user is not None and self._admits(error.user, sender):
                self._refuse_agent(error.user, str(error))
            return
        except ProtocolError:
            return  # As good as lost: the sender repeats whatever matters.
        if not (isinstance(message, AgentMessage) and self._admits(message.user, sender)):
            return
        ours = self.record.terms.solver_version
        match message:
            case _ if message.solver_version != ours:
                reason = f"runs solver version {message.solver_version}, not {ours}"
                self._refuse_agent(message.user, reason)
            case Hello():
                self._on_hello(message)
            case Update():
                self._on_update(message)
            case Vote():
                self._on_vote(message)

    def hear_referee(self, epoch: int, attempt: int, reply: RefereeReply) -> None:
        """Take what the referee made of an attempt's state, unless that vote is over."""
        ballot = self._ballot
        if ballot is None or (ballot.epoch, ballot.attempt) != (epoch, attempt):
            return
        if reply.failure:
            self._fail(epoch, reply.failure)
            return
        ballot.referees_plan = reply.plan
        self._write(Noted("refereed", detail=f"attempt {attempt + 1}"))
        if self._is_overdue or not ballot.awaited:
            self._decide(ballot)

    def drain(self) -> Step:
        """Return everything to journal and then to send, since the last call.

        It first seals the open epoch, if the expected updates are in or overdue.
        """
        if self._gathering and (self._is_overdue or self._has_gathered(self._gathering)):
            self._end_gathering(self._gathering)
        if self._ballot and self._lacking_state:
            self._send_whole_state(self._ballot)
        self._lacking_state.clear()
        step, self._step = self._step, Step([], [])
        return step

    @property
    def _is_overdue(self) -> bool:
        return self._rounds_waited >= self._patience

    def _write(self, entry: Entry) -> None:
        self.record.apply(entry)
        self._step.entries.append(entry)

    def _send(self, users: Iterable[str], message: CoordinatorMessage) -> None:
        self._step.mail.append(Outgoing(tuple(users), message))

    # Membership

    def _on_hello(self, hello: Hello) -> None:
        record, user = self.record, hello.user
        boots = self._boots[user]
        was_known = user in record.present and (bool(boots) or user in record.caches)
        if hello.installed_epoch is None and hello.boot not in boots and was_known:
            self._write(Noted("agent-restarted", user, "got its state back from the coordinator"))
        boots.add(hello.boot)
        if user in record.aside and record.epoch >= record.barred_through.get(user, 0):
            self._write(Rejoined(user))
        if hello.installed_epoch is None or hello.installed_epoch < record.committed_epoch:
            self._send([user], self._welcome(hello))
        self._lacking_state.add(user)

    def _welcome(self, hello: Hello) -> Welcome:
        record, user = self.record, hello.user
        return Welcome(
            boot=hello.boot,
            sequence=record.sequences.get(user, 0),
            profile=record.present[user].profile if user in record.present else None,
            epoch=record.committed_epoch,
            plan_digest=record.plan_digest,
            cache=record.caches.get(user, b""),
        )

    def _on_update(self, update: Update) -> None:
        user = update.user
        if self._is_new(update):
            try:
                if update.profile:
                    self._check_member(user, update.profile, update.brought or b"")
            except (ProtocolError, InputError) as error:
                self._refuse_update(update, str(error))
                return
            self._write(Accepted(user, update.sequence, update.profile, update.brought))
            if update.profile is None:
                self._plan_without([user])
        self._send([user], Ack(self.record.sequences.get(user, 0)))

    def _is_new(self, update: Update) -> bool:
        return update.sequence > self.record.sequences.get(update.user, 0)

    def _check_member(self, user: str, profile: Profile, brought: bytes) -> None:
        """Raise if no plan could be made with this member, which would make every epoch fail."""
        present, terms = self.record.present, self.record.terms
        if self.enrolled is not None and profile.weight != self.enrolled[user]:
            raise ProtocolError(
                f"it claims a weight of {profile.weight:g}, and is enrolled with "
                f"{self.enrolled[user]:g}"
            )
        others = (row.profile for row in present.values() if row.user != user)
        require_room(profile, others, len(present) + (user not in present), terms)
        check_profile(user, profile, terms)
        if brought and not fits_cache(brought, terms.slots_of(profile), terms.files):
            raise ProtocolError("what it brings is no cache of its size")

    def _refuse_update(self, update: Update, reason: str) -> None:
        self._note_refusal("update-refused", update.user, reason)
        self._send([update.user], Refusal(update.sequence, reason))
        if self._gathering and self._gathering.expected.get(update.user) == update.sequence:
            del self._gathering.expected[update.user]

    def _admits(self, user: str, sender: str | None) -> bool:
        """Whether a message in this user's name counts. If not, its sender is refused."""
        if sender is not None and user != sender:
            self._refuse_intruder(sender, f"spoke in the name of {user[:_LONGEST_NAME]}")
        elif self.enrolled is not None and user not in self.enrolled:
            self._refuse_intruder(user, "is not enrolled")
        else:
            return True
        return False

    def _refuse_intruder(self, user: str, reason: str) -> None:
        name = user[:_LONGEST_NAME]
        self._send([user], Refusal(None, f"{name} {reason}"))
        self._note_refusal("message-refused", name, reason)

    def _note_refusal(self, event: str, user: str, reason: str) -> None:
        """Journal a refusal, once for each kind and user in an epoch, and up to a limit.

        Repeats and invented names cost a sender nothing, so they must not be able to fill the
        journal.
        """
        noted = self._refusals_noted
        if (event, user) not in noted and len(noted) < _MOST_REFUSALS_NOTED:
            noted.add((event, user))
            self._write(Noted(event, user, reason))

    def _refuse_agent(self, user: str, reason: str) -> None:
        """Refuse an agent of another version, and set it aside."""
        self._send([user], Refusal(None, f"{user} {reason}"))
        if user not in self.record.aside:
            self._write(SetAside(user, reason))
            self._plan_without([user])

    # Sealing

    def _eligible(self) -> list[str]:
        return sorted(self.record.present.keys() - self.record.aside)

    def _has_gathered(self, gathering: _Gathering) -> bool:
        """Whether the expected updates are in, and either someone can plan or nobody is there."""
        record = self.record
        is_deserted = not record.present and (self.enrolled is not None or bool(record.sequences))
        return all(
            user in record.aside or record.sequences.get(user, 0) >= sequence
            for user, sequence in gathering.expected.items()
        ) and (is_deserted or bool(self._eligible()))

    def _end_gathering(self, gathering: _Gathering) -> None:
        self._gathering = None
        self._seal(gathering.epoch, 0, self._eligible(), gathering.popularity)

    def _plan_without(self, absent: Iterable[str]) -> None:
        """Start the vote again without these users, if any of them is in it.

        A plan that counts on an absent cache would be wrong.
        """
        if ballot := self._ballot:
            rest = sorted(ballot.state.members.keys() - absent)
            if len(rest) < len(ballot.state.users):
                self._seal(ballot.epoch, ballot.attempt + 1, rest, ballot.state.popularity)

    def _seal(self, epoch: int, attempt: int, users: list[str], popularity: bytes) -> None:
        """Fix the state for these users and put it to the vote. With no users, the epoch fails."""
        if not users:
            self._fail(epoch, "no member is left to plan")
            return
        state = self.record.draft(attempt, users, popularity)
        base = self.record.state
        self._write(Sealed(epoch, attempt, state.users, popularity, state.digest))
        self._ballot = Ballot(epoch, attempt, state, self.record.lacks_members)
        self._rounds_waited = 0
        up_to_date = [user for user in users if base and user in base.members]
        self._lacking_state = set(users).difference(up_to_date)
        if up_to_date:
            self._send(up_to_date, Proposal(epoch, attempt, state.digest, state.since(base)))

    def _send_whole_state(self, ballot: Ballot) -> None:
        """Send the whole state to the awaited members who lack it. One broadcast serves many."""
        waiting = sorted(ballot.awaited & self._lacking_state)
        for recheck in (False, True):
            if users := [user for user in waiting if (user in ballot.rechecked) == recheck]:
                state = ballot.state
                whole = state.since(None)
                self._send(
                    users, Proposal(ballot.epoch, ballot.attempt, state.digest, whole, recheck)
                )

    # Voting

    def _on_vote(self, vote: Vote) -> None:
        ballot = self._ballot
        if ballot and ballot.admits(vote):
            ballot.add(vote)
            if not ballot.awaited:
                self._decide(ballot)

    def _decide(self, ballot: Ballot) -> None:
        """Commit, wait for the referee or deal with the suspects, by rules 4 and 5."""
        if (plan := ballot.agreed_plan()) is not None:
            self._commit(ballot, plan)
        elif ballot.votes and ballot.referees_plan is None:
            ballot.needs_referee = True
        else:
            self._judge(ballot, ballot.suspects())

    def _judge(self, ballot: Ballot, suspects: dict[str, str]) -> None:
        """Give the suspects a second try, or go on without them if they have had it."""
        if untried := suspects.keys() - ballot.rechecked:
            for user in sorted(untried):
                self._write(Noted("recheck", user, suspects[user]))
            ballot.recheck(untried)
            self._lacking_state |= untried
            self._rounds_waited = 0
            return
        for user in ballot.awaited & ballot.votes.keys() & suspects.keys():
            suspects[user] += f", and on the second try {SILENT}"
        for user, reason in sorted(suspects.items()):
            self._write(SetAside(user, reason))
        if ballot.votes:
            self._plan_without(suspects)
        else:
            self._fail(ballot.epoch, NOBODY_VOTED)

    def _commit(self, ballot: Ballot, plan: bytes) -> None:
        self._ballot = None
        self._write(Committed(ballot.epoch, plan))
        self._send(ballot.state.users, Commit(ballot.epoch, self.record.plan_digest))

    def _fail(self, epoch: int, reason: str) -> None:
        self._ballot = None
        self._write(Failed(epoch, reason))
