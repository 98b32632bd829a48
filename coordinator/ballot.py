"""The votes on one sealed state, and what they amount to, judged without running a solver."""

from collections import Counter
from typing import NamedTuple

from d2dcache.protocol import SharedState, Vote
from d2dcache.protocol.arrays import is_cache
from d2dcache.protocol.digests import plan_digest

SILENT = "did not vote"
NOBODY_VOTED = "nobody voted"
_UNPROVEN = "the caches sent do not add up to the plan"
_DIFFERENT_PLAN = "computed a different plan"
_WRONG_CACHE = "sent a cache that is not its part of the plan"
_NO_MAJORITY = "no majority"
_OBJECTED = "objected: "
DISSENT = _UNPROVEN, _DIFFERENT_PLAN, _WRONG_CACHE, _NO_MAJORITY, _OBJECTED
"""The beginnings of all reasons that mean that votes differed, rather than that one was missing."""
_LONGEST_OBJECTION = 300


class Doubts(NamedTuple):
    """Why a ballot has no agreed plan."""

    suspects: dict[str, str]
    """The members who stand in the way of a commit, each with the reason."""
    deadlock: str = ""
    """Why the rest cannot go on alone. Empty if the rest are a strict majority of the voters."""


class Ballot:
    """The votes in one attempt to agree on an epoch's plan.

    A vote stands until its sender replaces it, so losing the answer to a second try (a recheck)
    cannot overturn a majority.
    """

    def __init__(self, epoch: int, attempt: int, state: SharedState) -> None:
        self.epoch = epoch
        self.attempt = attempt
        self.state = state
        self.votes: dict[str, Vote] = {}
        self.awaited = set(state.users)
        """The members who have not answered the last question that they were asked."""
        self.rechecked: set[str] = set()
        """The members who have been given a second try."""

    def admits(self, vote: Vote) -> bool:
        """Whether the vote is on this very state, and comes from a member who owes an answer."""
        return (
            (vote.epoch, vote.attempt) == (self.epoch, self.attempt)
            and vote.state_digest == self.state.digest
            and vote.user in self.awaited
        )

    def add(self, vote: Vote) -> None:
        """Count a vote. Only one that shows the whole plan answers a second try."""
        self.votes[vote.user] = vote
        if vote.plan is not None or vote.user not in self.rechecked:
            self.awaited.discard(vote.user)

    def recheck(self, suspects: set[str]) -> set[str]:
        """Give the suspects a second try, and return whom to ask.

        If some members have had one already, all the others are asked, so there is no third
        recheck.
        """
        asked = set(self.state.users) - self.rechecked if self.rechecked else suspects
        self.rechecked |= asked
        self.awaited |= asked
        return asked

    def agreed_plan(self) -> bytes | None:
        """The plan made of the members' own caches, or None unless all voted for exactly that."""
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
        """Work out who stands in the way of a commit. Call it when there is no agreed plan."""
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
        """The voters who object or differ from the most common plan, each with the reason."""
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
        """Each member's cache in the plan with this digest, if any vote has shown that plan.

        A whole plan that hashes to the digest is genuine, whoever sent it.
        """
        for vote in self.votes.values():
            if vote.plan and plan_digest(self.state.users, vote.plan) == digest:
                return self.state.caches(vote.plan)
        return None
