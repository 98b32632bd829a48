"""The promises that hold under any faults, checked from outside.

The checker sees what reaches the station, what it writes and sends, and what agents install. It
reads no state of theirs, and compares every journal entry with what the users really said.

The simulated world reports each event as it happens, through `heard`, `sent`, `written`,
`installed` and the like. From those the checker keeps its own account of the cluster, and raises
`BrokenPromise` at the first event that does not fit. Some events oblige the station to react: a
Hello may call for a rejoin, and an update for an answer. The checker notes what is owed, and the
`check_` methods raise if it is still owed when it is due.
"""

from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple

from msgspec import UNSET

from ...agents.lies import FORGED_SEQUENCE
from ...coordinator.ballot import SILENT
from ...coordinator.entries import (
    Accepted,
    Closed,
    Committed,
    Entry,
    Failed,
    Noted,
    Rejoined,
    Sealed,
    SetAside,
)
from ...coordinator.history import EpochOutcome
from ...planner.solvers import SOLVER_VERSION, is_own
from ...protocol import (
    Ack,
    Commit,
    Hello,
    Message,
    Profile,
    Proposal,
    Refusal,
    Update,
    Vote,
    Welcome,
)
from ...protocol.digests import plan_digest
from ...protocol.host_requests import Installed, RefereeRequest
from ...protocol.messages import AgentMessage
from .faults import FaultSchedule
from .promises import WRITE_DELAY, BrokenPromise, Promise, WatchedVote, epochs_to_sit_out, require
from .reference import Reference, files_in, size_of
from .timeline import ROUND

_LONGEST_ROUND = ROUND * 5 // 4 + WRITE_DELAY
"""The longest that a round may seem to take, as a station reads its clock four times a round."""


class CommittedPlan(NamedTuple):
    plan_digest: bytes
    caches: dict[str, bytes]
    is_right: bool = True
    """Whether it is the plan of the central solve."""


class Checker:
    """Watches one cluster, and raises `BrokenPromise` when the runtime breaks a promise to it."""

    def __init__(
        self,
        reference: Reference,
        hosts: Mapping[str, str],
        host_schedule: FaultSchedule,
        patience: int,
    ) -> None:
        self.reference = reference
        self.is_open = False
        self.liars: dict[str, list[str]] = {}
        """The users who may vote wrongly, each with the lies that it picks from."""
        self.hosts = hosts
        """The host of every user who is enrolled at present."""
        self.is_host_live: dict[str, bool] = {}
        self.plans = {0: CommittedPlan(b"", {})}
        """The committed plans, by epoch."""
        self._brought: dict[str, bytes] = {}
        self.accepted: dict[str, int] = {}
        """The sequence number of each user's newest update in the journal."""
        self.gathered: dict[str, int] = {}
        """A copy of `accepted` from when the newest epoch was sealed."""
        self.aside: set[str] = set()
        self.excused: set[str] = set()
        """The users who were aside at any time in this epoch."""
        self.barred_through: dict[str, int] = {}
        self.stage_began = self.station_up = 0
        self._host_schedule, self._clock = host_schedule, host_schedule.clock
        self._patience = patience
        self._epoch = self.closed = self.committed = 0
        self._attempt: WatchedVote | None = None
        self._rows: dict[str, Profile] = {}
        self._members: set[str] = set()
        """The users who were present at this epoch's roll call and have stayed, even if aside."""
        self._sealed: dict[tuple[int, int], bytes] = {}
        self._installed: dict[str, int] = {}
        self._given_up: set[str] = set()
        """The members whom the station has reported as `not-installed` in this epoch."""
        self._silences: Counter[str] = Counter()
        self._owed_rejoin: set[str] = set()
        """The users who said Hello, and must be let back in by the next write."""
        self._owed_set_aside: set[str] = set()
        """The users of another version, who must be set aside by the next write."""
        self._foreign: set[str] = set()
        """The users who have ever spoken in another version."""
        self._unanswered: set[tuple[str, Promise]] = set()
        """The users who are owed an acknowledgement or refusal, each with the promise at stake."""

    @property
    def has_unfinished_epoch(self) -> bool:
        """Whether the journal has an epoch that was sealed or that failed, but has not closed."""
        return self._epoch > self.closed

    @property
    def held(self) -> dict[str, bytes]:
        """Each user's part of the last plan, or what it has since brought from another cluster."""
        return self.plans[self.committed].caches | self._brought

    def is_live(self, user: str) -> bool:
        """Whether the user is enrolled, and its host is up and runs the right version."""
        return user in self.hosts and self.is_host_live[self.hosts[user]]

    def profile(self, user: str) -> Profile | None:
        """The user's newest profile in the journal, or None if the user is not a member."""
        return self.reference.updates[user].get(self.accepted.get(user, 0))

    def installed_plan(self, user: str) -> CommittedPlan:
        return self.plans[self._installed.get(user, 0)]

    def may_rejoin(self, user: str) -> bool:
        is_barred = self._epoch < self.barred_through.get(user, 0)
        return user in self.aside and user in self.hosts and not is_barred

    def opened(self) -> None:
        self.is_open = True
        self.stage_began, self.excused, self._given_up = self._clock.now, set(self.aside), set()

    def run_stopped(self) -> None:
        """Note that a live run closed or crashed, and so forgot the updates it had not written."""
        self.is_open = False
        for user, updates in self.reference.updates.items():
            for sequence in [each for each in updates if each > self.accepted.get(user, 0)]:
                del updates[sequence]

    def station_started(self) -> None:
        """Note a start of the station, which forgets all votes and all answers that it owed."""
        self._unanswered.clear()
        self._owed_rejoin.clear()
        self._owed_set_aside.clear()
        if self._attempt:
            self._attempt.votes.clear()
            self._attempt.wrong.clear()

    def referee_asked(self, request: RefereeRequest, is_struck: bool) -> None:
        """Note a call that has reached the referee, and whether a fault strikes it."""
        if self._attempt and self._attempt.name == _vote_name(request):
            self._attempt.is_refereed = True
            self._attempt.is_referee_struck |= is_struck

    def heard(self, sender: str, message: Message, is_foreign: bool) -> None:
        """Note a message that reached the station, and what the station now owes its sender."""
        assert isinstance(message, AgentMessage)
        attempt = self._attempt
        if message.user != sender or sender not in self.reference.weights:
            self._owe_answer(sender, Promise.ADMISSION)
        elif is_foreign or message.solver_version != SOLVER_VERSION:
            self._foreign.add(sender)
            if self.is_open and sender not in self.aside:
                self._owed_set_aside.add(sender)
            self._owe_answer(sender, Promise.VERSIONS)
        elif isinstance(message, Hello) and self.is_open and self.may_rejoin(sender):
            self._owed_rejoin.add(sender)
        elif isinstance(message, Update):
            self._owe_answer(sender, Promise.UPDATES)
        elif isinstance(message, Vote) and attempt and _vote_name(message) == attempt.name:
            attempt.add(message, self._clock.now)
            if sender in attempt.wrong and sender not in self.liars:
                wrong = f"{sender} is honest, but its vote {attempt.name} is not the central solve"
                if is_own(self.reference.solver):
                    wrong += f"; is {self.reference.solver} a pure function of the problem?"
                raise BrokenPromise(Promise.CORRECTNESS, wrong)

    def sent(self, users: tuple[str, ...], message: Message) -> None:
        """Check a message from the station: whatever it announces must be on the disk already."""
        user = users[0]
        is_allowed = user in self.reference.weights or isinstance(message, Refusal)
        require(is_allowed, Promise.ADMISSION, f"{user} is not enrolled, and was answered")
        if isinstance(message, Proposal):
            is_sealed = self._sealed.get((message.epoch, message.attempt)) == message.state_digest
            require(is_sealed, Promise.AGREEMENT, "a proposal is not in the journal")
            if message.recheck and self._attempt and _vote_name(message) == self._attempt.name:
                self._attempt.asked_again.update(users)
        if isinstance(message, Commit | Welcome):
            outcome = self.plans.get(message.epoch)
            is_durable = outcome and outcome.plan_digest == message.plan_digest
            require(is_durable, Promise.AGREEMENT, "an announced plan is not in the journal")
        if isinstance(message, Ack | Welcome):
            is_durable = message.sequence <= self.accepted.get(user, 0)
            require(is_durable, Promise.UPDATES, f"an update of {user} is not in the journal")
        if isinstance(message, Welcome):
            is_own = self.reference.updates[user].get(message.sequence) == message.profile
            require(is_own, Promise.UPDATES, f"{user} is given a profile that it never sent")
        if isinstance(message, Refusal) and user in message.reason:
            self._unanswered -= {(user, Promise.VERSIONS), (user, Promise.ADMISSION)}
        if isinstance(message, Ack | Refusal) and message.sequence is not None:
            self._unanswered.discard((user, Promise.UPDATES))

    def installed(self, user: str, plan: Installed) -> None:
        """Check that an agent has installed its part of a committed plan, and not gone back."""
        epoch, before = plan.epoch, self._installed.get(user, 0)
        require(epoch >= before, Promise.AGREEMENT, f"{user} went from epoch {before} to {epoch}")
        self._installed[user], outcome = epoch, self.plans.get(epoch)
        is_committed = outcome and plan[1:] == (outcome.plan_digest, outcome.caches.get(user, b""))
        require(is_committed, Promise.AGREEMENT, f"what {user} installed was never committed")

    def reported(self, user: str, newest: int, pending: int) -> None:
        """Check that a user's newest valid update is in the journal, or `pending` on its host."""
        is_due = newest > max(pending, self.accepted.get(user, 0))
        if is_due and newest in self.reference.updates[user]:
            raise BrokenPromise(Promise.UPDATES, f"update {newest} of {user} was lost on its host")

    def check_outcome(self, outcome: EpochOutcome) -> None:
        """Check what the driver tells its caller about how an epoch ended."""
        real = self.committed == self.closed, *self.plans[self.committed][:2]
        is_true = (outcome.committed, outcome.plan_digest, outcome.caches) == real
        require(is_true, Promise.AGREEMENT, f"the outcome of epoch {self.closed} is misreported")

    def written(self, entry: Entry) -> None:
        """Check a new journal entry, and bring the checker's own account up to date with it."""
        match entry:
            case Accepted():
                self._on_accepted(entry)
            case SetAside():
                self._on_set_aside(entry.user, entry.reason)
            case Rejoined(user):
                require(self.may_rejoin(user), Promise.PROGRESS, f"{user} rejoined before its time")
                self._owed_rejoin.discard(user)
                self.aside.remove(user)
            case Noted("not-installed", user):
                self._check_unreachable(user)
                require(self._waits() >= 1, Promise.PROGRESS, f"{user} got no time to install")
                self._given_up.add(user)
            case Noted("refereed"):
                is_asked = self._attempt and self._attempt.is_refereed
                require(is_asked, Promise.CORRECTNESS, "the referee's plan is for another vote")
            case Sealed():
                self._on_sealed(entry)
            case Committed():
                self._on_committed(entry)
            case Failed():
                self._on_failed(entry)
            case Closed():
                self._on_closed(entry)
        if isinstance(entry, Sealed | Committed | Failed):
            self.stage_began = self._clock.now

    def check_write(self) -> None:
        """Check that, by the time of a write, the station has reacted to all that it has heard."""
        for user in sorted(self._owed_rejoin):
            raise BrokenPromise(Promise.PROGRESS, f"{user} said Hello, and was not let back in")
        for user in sorted(self._owed_set_aside):
            raise BrokenPromise(Promise.VERSIONS, f"{user} runs another version, and takes part")

    def check_time(self) -> None:
        """Check that the stage under way has not taken more rounds than it may."""
        stage, rounds = "settling", self._patience + 1
        if self._attempt:
            stage, rounds = "a vote", 3 * self._patience
        elif self._epoch == self.closed:
            stage, rounds = "a roll call", self._patience
        if self._clock.now - max(self.stage_began, self.station_up) > rounds * _LONGEST_ROUND:
            raise BrokenPromise(Promise.PROGRESS, f"{stage} takes over {rounds} rounds")

    def check_answers(self) -> None:
        """Check that the station owes nobody an acknowledgement or a refusal."""
        for user, promise in sorted(self._unanswered):
            raise BrokenPromise(promise, f"{user} got no acknowledgement or refusal")

    def _owe_answer(self, user: str, promise: Promise) -> None:
        # Nothing is owed between epochs, when a restarted station may not hold the cluster.
        # Nor is anything owed to a user who has left, and so gets no mail.
        if self.is_open and user in self.hosts:
            self._unanswered.add((user, promise))

    def _waits(self) -> float:
        """How long the station has waited in this stage, in multiples of its patience."""
        waited = self._clock.now - max(self.stage_began, self.station_up)
        return (waited + WRITE_DELAY) / (self._patience * ROUND)

    def _check_unreachable(self, user: str) -> None:
        """Check that the station had cause to give up on this user: a fault, or a dead host."""
        is_calm = self._host_schedule.is_calm_since(self._clock.now - 2 * ROUND)
        is_there = is_calm and self.is_live(user)
        require(not is_there, Promise.PROGRESS, f"{user} was given up, though faults had stopped")

    def _on_accepted(self, update: Accepted) -> None:
        user, sequence = update.user, update.sequence
        weight = self.reference.weights.get(user)
        is_admitted = weight and sequence != FORGED_SEQUENCE
        require(is_admitted, Promise.ADMISSION, f"an update was accepted in the name of {user}")
        is_its_weight = update.profile is None or update.profile.weight == weight
        require(is_its_weight, Promise.ADMISSION, f"{user} chose its own weight")
        is_said = (sequence, update.profile) in self.reference.updates[user].items()
        require(is_said, Promise.UPDATES, f"{user} made no such update {sequence}")
        is_new = sequence > self.accepted.get(user, 0)
        require(is_new, Promise.UPDATES, f"update {sequence} of {user} was applied again or late")
        self.accepted[user] = sequence
        if update.brought is not UNSET:
            self._brought[user] = update.brought
        elif update.profile is None:
            self._brought.pop(user, None)
        if self._attempt and update.profile is None:
            self._attempt.remaining.discard(user)
            self._members.discard(user)

    def _on_set_aside(self, user: str, reason: str) -> None:
        attempt = self._attempt
        require(user not in self.aside, Promise.PROGRESS, f"{user} was set aside twice")
        if user in self._foreign and "version" in reason:
            pass
        elif attempt is None:
            raise BrokenPromise(Promise.CORRECTNESS, f"{user} was set aside outside any vote")
        elif reason == SILENT:
            attempt.check_silent(user, self._clock.now, self._waits())
            self._check_unreachable(user)
        else:
            attempt.check_overruled(user, reason, self._waits() * self._patience)
        self.aside.add(user)
        self._owed_set_aside.discard(user)
        self.excused.add(user)
        if attempt:
            attempt.remaining.discard(user)
        if reason.endswith(SILENT):
            self._silences[user] += 1
            self.barred_through[user] = self._epoch + epochs_to_sit_out(self._silences[user])

    def _end_stage(self, epoch: int) -> set[str]:
        """Check a roll call or vote that ends without a commit, and return who is left to plan."""
        attempt, self._attempt = self._attempt, None
        is_next = epoch == self.closed + 1 == self._epoch + (attempt is None)
        require(is_next, Promise.AGREEMENT, f"epoch {epoch} is decided out of turn")
        if attempt:
            attempt.check_second_tries()
            return attempt.remaining
        self._epoch, self.gathered = epoch, dict(self.accepted)
        self._rows = {user: profile for user in self.accepted if (profile := self.profile(user))}
        self._members = set(self._rows)
        return self._members - self.aside

    def _on_sealed(self, sealed: Sealed) -> None:
        last, number = self._attempt, (sealed.epoch, sealed.attempt)
        due = self._end_stage(sealed.epoch)
        require(number not in self._sealed, Promise.AGREEMENT, "a vote is held twice")
        require(not last or due != last.caches.keys(), Promise.PROGRESS, "a vote starts over")
        is_durable = self.accepted.keys() >= set(sealed.users)
        require(is_durable, Promise.UPDATES, "a member's update is not in the journal")
        is_whole = set(sealed.users) == due
        require(
            is_whole, Promise.CORRECTNESS, f"vote {_vote_name(sealed)} is not among {sorted(due)}"
        )
        self._sealed[number] = sealed.state_digest
        rows, held = {user: self._rows[user] for user in due}, self.held
        self._attempt = WatchedVote(
            _vote_name(sealed), self.reference.central_plan(self._epoch, rows, held), due
        )

    def _on_failed(self, failed: Failed) -> None:
        attempt = self._attempt
        if self._end_stage(failed.epoch):
            is_excused = attempt and attempt.is_referee_struck
            require(
                is_excused, Promise.PROGRESS, "an epoch failed, with members and a referee left"
            )
        if attempt and attempt.silent == attempt.caches.keys():
            self._silences.clear()
            self.barred_through.clear()

    def _on_committed(self, committed: Committed) -> None:
        attempt, self._attempt, plan = self._attempt, None, committed.plan
        if attempt is None or committed.epoch != self._epoch:
            raise BrokenPromise(Promise.AGREEMENT, f"epoch {committed.epoch} is not being voted on")
        size = len(plan) // len(attempt.caches)
        caches = {user: plan[i * size : (i + 1) * size] for i, user in enumerate(attempt.caches)}
        digest = plan_digest(caches, plan)
        attempt.check_commit(caches, digest, self._members)
        self.plans[self._epoch] = CommittedPlan(digest, caches, caches == attempt.caches)
        self.committed, self._brought = self._epoch, {}
        for user, cache in caches.items():
            fits = len(files_in(cache)) <= size_of(self._rows[user])
            require(fits, Promise.CORRECTNESS, f"a plan gives {user} more than its cache holds")
            del self._silences[user]

    def _on_closed(self, closed: Closed) -> None:
        is_over = closed.epoch == self._epoch == self.closed + 1 and not self._attempt
        require(is_over, Promise.AGREEMENT, f"epoch {closed.epoch} closed without an outcome")
        for user in self.plans[self._epoch].caches if self.committed == self._epoch else ():
            is_known = self._installed.get(user) == self._epoch or user in self._given_up
            require(is_known, Promise.AGREEMENT, f"the epoch closed, and {user} lacks its plan")
        self.closed, self.is_open = closed.epoch, False


def _vote_name(part: Vote | Proposal | Sealed | RefereeRequest) -> str:
    return f"{part.epoch}.{part.attempt}"
