"""The votes on one sealed state, and what they amount to, judged without running a solver."""

from collections import Counter
from typing import NamedTuple

from ..protocol import SharedState, Vote
from ..protocol.arrays import is_cache
from ..protocol.digests import plan_digest

SILENT = "did not vote"


class Doubts(NamedTuple):
    suspects: dict[str, str]
    """Who stands in the way of a commit, and why."""
    has_majority: bool
    """Whether the others are more than half of those who voted."""


class Ballot:
    def __init__(self, epoch: int, attempt: int, state: SharedState) -> None:
        self.epoch = epoch
        self.attempt = attempt
        self.state = state
        self.votes: dict[str, Vote] = {}
        self.rechecked: set[str] = set()

    def awaits(self, user: str) -> bool:
        return user in self.state.members and user not in self.votes

    @property
    def is_complete(self) -> bool:
        return len(self.votes) == len(self.state.users)

    def admits(self, vote: Vote) -> bool:
        """Whether the vote answers the very question that its sender was last asked."""
        return (
            (vote.epoch, vote.attempt) == (self.epoch, self.attempt)
            and vote.state_digest == self.state.digest
            and self.awaits(vote.user)
            and (vote.plan is not None or vote.user not in self.rechecked)
        )

    def reopen_for(self, users: list[str]) -> None:
        self.rechecked.update(users)
        for user in users:
            self.votes.pop(user, None)

    def agreed_plan(self) -> bytes | None:
        """The members' own caches, joined, if every one voted for exactly that plan."""
        if not self.is_complete:
            return None
        plan = b"".join(self.votes[user].cache for user in self.state.users)
        digest = plan_digest(self.state.users, plan)
        agree = all(
            vote.plan_digest == digest and is_cache(vote.cache, self.state.terms)
            for vote in self.votes.values()
        )
        return plan if agree else None

    def doubts(self) -> Doubts:
        """Why there is no agreed plan."""
        silent = {user: SILENT for user in self.state.users if user not in self.votes}
        dissent = self._dissent()
        if not silent and not dissent:
            # One digest, yet the caches do not hash to it. Only whole plans can show who lied.
            dissent = dict.fromkeys(self.votes, "the caches sent do not add up to the plan")
        if 2 * len(dissent) < len(self.votes):
            return Doubts(silent | dissent, has_majority=True)
        return Doubts(silent | dict.fromkeys(self.votes, "no majority") | dissent, False)

    def _dissent(self) -> dict[str, str]:
        digests = Counter(vote.plan_digest for vote in self.votes.values())
        leading = max(sorted(digests), key=digests.__getitem__, default=b"")
        shown = self._plan_shown_for(leading)
        dissent = {}
        for user, vote in sorted(self.votes.items()):
            if vote.objection:
                dissent[user] = f"objected: {vote.objection}"
            elif vote.plan_digest != leading:
                dissent[user] = "computed a different plan"
            elif not is_cache(vote.cache, self.state.terms) or (
                shown and shown[user] != vote.cache
            ):
                dissent[user] = "sent a cache that is not its part of the plan"
        return dissent

    def _plan_shown_for(self, digest: bytes) -> dict[str, bytes] | None:
        """A whole plan that hashes to the digest is genuine, whoever sent it."""
        for vote in self.votes.values():
            if vote.plan and plan_digest(self.state.users, vote.plan) == digest:
                return self.state.caches(vote.plan)
        return None
