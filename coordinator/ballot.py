"""The votes on one sealed state, and what they amount to, judged without running a solver."""

from d2dcache.protocol import SharedState, Vote
from d2dcache.protocol.arrays import is_cache
from d2dcache.protocol.digests import plan_digest

SILENT = "did not vote"
NOBODY_VOTED = "nobody voted"
_DIFFERENT_PLAN = "computed a different plan"
_WRONG_CACHE = "sent a cache that is not its part of the plan"
_OBJECTED = "objected: "
_ONLY_IN_STORED_JOURNALS = "no majority", "the caches sent do not add up to the plan"
DISSENT = _DIFFERENT_PLAN, _WRONG_CACHE, _OBJECTED, *_ONLY_IN_STORED_JOURNALS
"""The beginnings of all reasons that mean that votes differed, rather than that one was missing."""
_LONGEST_OBJECTION = 300


class Ballot:
    """The votes in one attempt to agree on an epoch's plan.

    A vote stands until its sender replaces it, so losing the answer to a second try (a recheck)
    cannot make a voter silent.
    """

    def __init__(self, epoch: int, attempt: int, state: SharedState, needs_referee: bool) -> None:
        self.epoch = epoch
        self.attempt = attempt
        self.state = state
        self.votes: dict[str, Vote] = {}
        self.awaited = set(state.users)
        """The members who have not answered the last question that they were asked."""
        self.rechecked: set[str] = set()
        """The members who have been given a second try."""
        self.needs_referee = needs_referee
        """Whether the members' word is not enough, because votes differ or someone is missing."""
        self.referees_plan: bytes | None = None

    @property
    def awaits_referee(self) -> bool:
        return self.needs_referee and self.referees_plan is None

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

    def recheck(self, suspects: set[str]) -> None:
        """Give the suspects a second try."""
        self.rechecked |= suspects
        self.awaited |= suspects

    def agreed_plan(self) -> bytes | None:
        """The plan made of the members' own caches, or None unless all voted for exactly that.

        If the referee is needed, it must be the referee's plan too.
        """
        if len(self.votes) < len(self.state.users):
            return None
        plan = b"".join(self.votes[user].cache for user in self.state.users)
        digest = plan_digest(self.state.users, plan)
        agree = all(
            vote.plan_digest == digest and is_cache(vote.cache, self.state, vote.user)
            for vote in self.votes.values()
        )
        is_confirmed = not self.needs_referee or plan == self.referees_plan
        return plan if agree and is_confirmed else None

    def suspects(self) -> dict[str, str]:
        """The members who are silent or differ from the referee, each with the reason."""
        silent = {user: SILENT for user in self.state.users if user not in self.votes}
        return silent | (self._dissent(self.referees_plan) if self.referees_plan else {})

    def _dissent(self, plan: bytes) -> dict[str, str]:
        """The voters who did not vote for this plan, each with the reason."""
        digest, caches = plan_digest(self.state.users, plan), self.state.caches(plan)
        dissent = {}
        for user, vote in self.votes.items():
            if vote.objection:
                dissent[user] = _OBJECTED + vote.objection[:_LONGEST_OBJECTION]
            elif vote.plan_digest != digest:
                dissent[user] = _DIFFERENT_PLAN
            elif vote.cache != caches[user]:
                dissent[user] = _WRONG_CACHE
        return dissent
