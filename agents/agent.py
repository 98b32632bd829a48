"""A user's device as a state machine: a message or a tick in, messages out.

Its rules:

1. It repeats its newest update every round until the coordinator acknowledges it.
2. After a start it acts on nothing until a Welcome for this very start tells it the newest
   committed epoch. An old Commit still on its way can therefore never take it back.
3. It votes only for a plan that it derived itself, from a state whose digest it has checked and
   in which its own row is one that it sent.
4. It changes its cache only for a committed plan, and only for a later epoch than it has.
5. Whenever it lacks something, and once a round anyway, it says Hello.
"""

from collections.abc import Callable

from msgspec import UNSET, UnsetType

from d2dcache.common.errors import InputError, SolverError
from d2dcache.planner import Plan, Problem, solve
from d2dcache.planner.solvers import SOLVER_VERSION
from d2dcache.protocol import (
    Ack,
    Commit,
    Hello,
    Message,
    Profile,
    Proposal,
    ProtocolError,
    Refusal,
    SharedState,
    Update,
    Vote,
    Welcome,
)
from d2dcache.protocol.arrays import pack_caches, problem_of
from d2dcache.protocol.digests import plan_digest
from d2dcache.protocol.host_requests import Installed
from d2dcache.protocol.messages import AgentMessage


class Agent:
    """One user's side of the agreement. `change`, `tick` and `receive` return what to send."""

    def __init__(
        self,
        user: str,
        boot: bytes,
        solver: Callable[[Problem], Plan] = solve,
        solver_version: int = SOLVER_VERSION,
    ) -> None:
        """Start an agent. `boot` is an id that must differ each time this user's agent starts."""
        self.user = user
        self.solver = solver
        self.profile: Profile | None = None
        self.sequence = 0
        self.acknowledged = 0
        self.installed: Installed | None = None
        self.refusal = ""
        self.solves = 0
        self.work: tuple[SharedState, bytes] | None = None
        """The last state that the agent solved, and the whole plan for it."""
        self._boot = boot
        self._solver_version = solver_version
        self._said_hello = False
        self.pending: Update | None = None
        """The newest update, until the coordinator acknowledges or refuses it."""
        self._sent: dict[int, Profile | None] = {}
        """The profiles that its row in a state may hold, by sequence number (rule 3)."""
        self._first_sent: int | None = None
        """The sequence number of the first update since this start."""
        self._state: SharedState | None = None
        self._vote: Vote | None = None

    def change(
        self, sequence: int, profile: Profile | None, brought: bytes | UnsetType = UNSET
    ) -> list[AgentMessage]:
        """Take the user's new profile, or with None the user's departure.

        Like a timestamp, `sequence` comes with the change and rises across restarts.
        """
        if sequence <= self.sequence:
            return []
        self.sequence, self.profile = sequence, profile
        self._sent[sequence] = profile
        self._first_sent = self._first_sent or sequence
        self.pending = Update(self.user, self._solver_version, sequence, profile, brought)
        return [*self._introduce(), self.pending]

    def tick(self) -> list[AgentMessage]:
        """Note that a round has passed: say Hello, and repeat any unacknowledged update."""
        return [self._hello(), self.pending] if self.pending else [self._hello()]

    def receive(self, message: Message) -> list[AgentMessage]:
        match message:
            case Welcome() if message.boot == self._boot:
                self._on_welcome(message)
            case Ack():
                self._on_ack(message.sequence)
            case Refusal():
                self._on_refusal(message)
            case _ if self.installed is None:
                return self._introduce()
            case Proposal() if self._is_news(message.epoch):
                return self._on_proposal(message)
            case Commit():
                return self._on_commit(message)
        return []

    def work_behind(self, installed: Installed) -> tuple[SharedState, bytes] | None:
        """The state and the whole plan behind an installed plan, if the last vote was for it."""
        return self.work if self._voted_for(installed.epoch, installed.plan_digest) else None

    def _voted_for(self, epoch: int, digest: bytes) -> Vote | None:
        vote = self._vote
        return vote if vote and (vote.epoch, vote.plan_digest) == (epoch, digest) else None

    def _introduce(self) -> list[AgentMessage]:
        """A Hello, unless the agent has said one since it started."""
        return [] if self._said_hello else [self._hello()]

    def _hello(self) -> Hello:
        self._said_hello = True
        epoch = self.installed.epoch if self.installed else None
        return Hello(self.user, self._solver_version, self._boot, epoch)

    def _on_welcome(self, welcome: Welcome) -> None:
        if welcome.sequence > self.sequence:
            self.sequence, self.profile = welcome.sequence, welcome.profile
            self._sent[welcome.sequence] = welcome.profile
        self._on_ack(welcome.sequence)
        if self._is_news(welcome.epoch):
            self.installed = Installed(welcome.epoch, welcome.plan_digest, welcome.cache)

    def _on_ack(self, sequence: int) -> None:
        self.acknowledged = max(self.acknowledged, sequence)
        if self.pending and self.pending.sequence <= sequence:
            self.pending = None

    def _on_refusal(self, refusal: Refusal) -> None:
        self.refusal = refusal.reason
        if self.pending and self.pending.sequence == refusal.sequence:
            self.pending = None

    def _on_commit(self, commit: Commit) -> list[AgentMessage]:
        if not self._is_news(commit.epoch):
            return []
        vote = self._voted_for(commit.epoch, commit.plan_digest)
        if vote is None:
            return [self._hello()]
        self.installed = Installed(vote.epoch, vote.plan_digest, vote.cache)
        return []

    def _is_news(self, epoch: int) -> bool:
        return self.installed is None or epoch > self.installed.epoch

    def _on_proposal(self, proposal: Proposal) -> list[AgentMessage]:
        if vote := self._vote:
            asked, answered = (proposal.epoch, proposal.attempt), (vote.epoch, vote.attempt)
            if asked < answered:
                return []
            if asked == answered and (vote.plan is not None or not proposal.recheck):
                return [vote]
        base = proposal.delta.base
        if base is not None and (self._state is None or self._state.digest != base):
            return [self._hello()]
        self._vote = self._derive_vote(proposal)
        return [self._vote]

    def _derive_vote(self, proposal: Proposal) -> Vote:
        digest = cache = plan = b""
        objection = ""
        try:
            state = self._state = self._checked_state(proposal)
            plan = pack_caches(self.solver(problem_of(state)).caches)
        except SolverError:
            raise  # A bug in the user's own code, which they need to see.
        except (ProtocolError, InputError) as error:
            objection = str(error)
        else:
            self.solves += 1
            self.work = state, plan
            size = len(plan) // len(state.users)
            start = size * state.users.index(self.user)
            digest, cache = plan_digest(state.users, plan), plan[start : start + size]
        return Vote(
            user=self.user,
            solver_version=self._solver_version,
            epoch=proposal.epoch,
            attempt=proposal.attempt,
            state_digest=proposal.state_digest,
            plan_digest=digest,
            cache=cache,
            plan=plan if proposal.recheck else None,
            objection=objection,
        )

    def _checked_state(self, proposal: Proposal) -> SharedState:
        state = SharedState.after(self._state, proposal.delta)
        if state.digest != proposal.state_digest:
            raise ProtocolError("the state does not match its digest")
        if state.terms.solver_version != self._solver_version:
            raise ProtocolError(f"the state asks for solver version {state.terms.solver_version}")
        if self.user not in state.members:
            raise ProtocolError("the state has no row for this user")
        row = state.members[self.user]
        # Of what it sent before its last start, an agent knows only what its Welcome said.
        is_from_this_start = self._first_sent is not None and row.sequence >= self._first_sent
        is_known = is_from_this_start or row.sequence in self._sent
        if is_known and self._sent.get(row.sequence) != row.profile:
            raise ProtocolError("its row in the state is not one that it sent")
        self._sent = {number: sent for number, sent in self._sent.items() if number >= row.sequence}
        return state
