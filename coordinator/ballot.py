"""The votes on one sealed state, and what they amount to, judged without running a solver."""

from collections import Counter
from typing import NamedTuple

from ..protocol import SharedState, Vote
from ..protocol.arrays import is_cache
from ..protocol.digests import plan_digest

SILENT = "did not vote"
NOBODY_VOTED = "nobody voted"
_UNPROVEN = "the caches sent do not add up to the plan"
_DIFFERENT_PLAN = "computed a different plan"
_WRONG_CACHE = "sent a cache that is not its part of the plan"
_NO_MAJORITY = "no majority"
_OBJECTED = "objected: "
DISSENT = _UNPROVEN, _DIFFERENT_PLAN, _WRONG_CACHE, _NO_MAJORITY, _OBJECTED
"""How the reasons begin that show votes to have differed."""
_LONGEST_OBJECTION = 300


class Doubts(NamedTuple):
    suspects: dict[str, str]
    """Who stands in the way of a commit, and why."""
    deadlock: str = ""
    """Why the others cannot go on without them. Empty if they are a strict majority of voters."""


class Ballot:
    """A vote stands until its sender replaces it, so a lost recheck cannot turn a majority."""

    def __init__(self, epoch: int, attempt: int, state: SharedState) -> None:
        self.epoch = epoch
        self.attempt = attempt
        self.state = state
        self.votes: dict[str, Vote] = {}
        self.awaited = set(state.users)
        """Those who have not answered the last question that they were asked."""
        self.rechecked: set[str] = set()

    def admits(self, vote: Vote) -> bool:
        return (
            (vote.epoch, vote.attempt) == (self.epoch, self.attempt)
            and vote.state_digest == self.state.digest
            and vote.user in self.awaited
        )

    def add(self, vote: Vote) -> None:
        self.votes[vote.user] = vote
        if vote.plan is not None or vote.user not in self.rechecked:
            self.awaited.discard(vote.user)

    def recheck(self, suspects: set[str]) -> set[str]:
        """Returns whom to ask again. A second recheck takes in everyone, so there is no third."""
        asked = set(self.state.users) - self.rechecked if self.rechecked else suspects
        self.rechecked |= asked
        self.awaited |= asked
        return asked

    def agreed_plan(self) -> bytes | None:
        """The members' own caches, joined, if every one voted for exactly that plan."""
        if len(self.votes) < len(self.state.users):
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
        if not self.votes:
            return Doubts(silent, NOBODY_VOTED)
        dissent = self._dissent()
        if not silent and not dissent:
            # One digest, yet the caches do not hash to it. Only a whole plan can show who lied.
            return Doubts(dict.fromkeys(self.votes, _UNPROVEN), _UNPROVEN)
        if 2 * len(dissent) < len(self.votes):
            return Doubts(silent | dissent)
        everyone = silent | dict.fromkeys(self.votes, _NO_MAJORITY) | dissent
        return Doubts(everyone, f"{_NO_MAJORITY} among {', '.join(sorted(self.votes))}")

    def _dissent(self) -> dict[str, str]:
        digests = Counter(vote.plan_digest for vote in self.votes.values())
        leading = max(sorted(digests), key=digests.__getitem__)
        shown = self._plan_shown_for(leading)
        dissent = {}
        for user, vote in self.votes.items():
            if vote.objection:
                dissent[user] = _OBJECTED + vote.objection[:_LONGEST_OBJECTION]
            elif vote.plan_digest != leading:
                dissent[user] = _DIFFERENT_PLAN
            elif not is_cache(vote.cache, self.state.terms) or (
                shown and shown[user] != vote.cache
            ):
                dissent[user] = _WRONG_CACHE
        return dissent

    def _plan_shown_for(self, digest: bytes) -> dict[str, bytes] | None:
        """A whole plan that hashes to the digest is genuine, whoever sent it."""
        for vote in self.votes.values():
            if vote.plan and plan_digest(self.state.users, vote.plan) == digest:
                return self.state.caches(vote.plan)
        return None
