"""What is promised, and what that means for one vote. docs/consistency.md has the limits."""

from collections import defaultdict
from dataclasses import dataclass, field
from enum import StrEnum

from ...coordinator.ballot import SILENT
from ...protocol import Vote
from ...protocol.digests import plan_digest
from .timeline import ROUND

WRITE_DELAY = ROUND // 8
"""A message that arrives less than this before a write may have missed the decision in it."""


class Promise(StrEnum):
    AGREEMENT = "agreement"
    """No two agents install different plans for one epoch, and none goes back an epoch."""
    CORRECTNESS = "correctness"
    """A committed plan is the central solve, unless every member is wrong in the same way."""
    UPDATES = "updates"
    """An acknowledged update is never lost or applied twice."""
    PROGRESS = "progress"
    """Every epoch closes in time, and once faults stop, it commits for every live member."""
    ISOLATION = "isolation"
    """One cluster's trouble never holds up another."""
    VERSIONS = "versions"
    """An agent of another protocol or solver version is refused by name."""
    ADMISSION = "admission"
    """Only enrolled users count, at their enrolled weights, and each only for itself."""
    SERVING = "serving"
    """Every request is answered in bounded time, a neighbour serves only what it holds, no cache is
    overfull, no device is past its upload limit, and serving never changes a vote."""
    MOVES = "moves"
    """A user who moves takes its files along, and after any crash is in exactly one cluster."""
    NO_EXCEPTION = "no-exception"
    """Nothing that arrives makes any part of the runtime raise."""


class BrokenPromise(Exception):
    def __init__(self, promise: Promise, detail: str) -> None:
        super().__init__(detail)
        self.promise = promise


def require(holds: object, promise: Promise, otherwise: str) -> None:
    """Raise `BrokenPromise`, with `otherwise` as its detail, unless the condition holds."""
    if not holds:
        raise BrokenPromise(promise, otherwise)


def rounds_to_recover(patience: int) -> int:
    """The most rounds that the epoch under way may take to close, once faults have stopped.

    Three waits end the vote under way: for the votes, the referee and the second tries. Two more
    set the dead aside in the next.
    """
    return 5 * patience + 2


def epochs_to_sit_out(silences: int) -> int:
    """How many epochs an agent must sit out for having been set aside as silent.

    `silences` counts the times since it last had a part in a plan.
    """
    return 0 if silences < 2 else min(1 << (silences - 2), 64)


@dataclass
class WatchedVote:
    """One vote as the checker sees it: who said what, and whether the verdict was fair."""

    name: str
    caches: dict[str, bytes]
    """Each member's cache according to the central solve."""
    remaining: set[str]
    """The members who have neither left nor been set aside."""
    votes: dict[str, list[tuple[int, Vote]]] = field(default_factory=lambda: defaultdict(list))
    """Each user's votes, as pairs of the time of arrival at the station and the vote."""
    wrong: set[str] = field(default_factory=set)
    """The users who have sent a vote that is not the central solve."""
    asked_again: set[str] = field(default_factory=set)
    silent: set[str] = field(default_factory=set)
    overruled: set[str] = field(default_factory=set)
    """The users who were set aside for a wrong vote."""
    is_refereed: bool = False
    is_referee_struck: bool = False
    """Whether the referee crashed or stalled on this very vote."""

    def __post_init__(self) -> None:
        self.digest = plan_digest(self.caches, b"".join(self.caches.values()))

    def add(self, vote: Vote, now: int) -> None:
        self.votes[vote.user].append((now, vote))
        right = self.digest, self.caches.get(vote.user), ""
        if (vote.plan_digest, vote.cache, vote.objection) != right:
            self.wrong.add(vote.user)

    def check_silent(self, user: str, now: int, waits: float) -> None:
        """Check that it was fair to set a user aside as silent.

        `waits` is how long the station has waited, in multiples of its patience.
        """
        self.silent.add(user)
        has_voted = any(time < now - WRITE_DELAY for time, _ in self.votes.get(user, ()))
        self._require(not has_voted, f"{user} voted, and was set aside as silent")
        require(waits >= 2, Promise.PROGRESS, f"{user} was set aside without a second try")

    def check_overruled(self, user: str, reason: str, rounds: float) -> None:
        """Check that a voter who was set aside was wrong, and had time for a second try."""
        self.overruled.add(user)
        self._require(user in self.wrong, f"{user} was right, yet it was set aside")
        has_answered = any(vote.plan is not None for _, vote in self.votes.get(user, ()))
        is_fair = has_answered or (rounds >= 1 and reason.endswith(SILENT))
        self._require(is_fair, f"{user} was set aside without an answer to a second try")

    def check_second_tries(self) -> None:
        """Check that a second try went to all who were set aside."""
        for user in sorted((self.silent | self.overruled) - self.asked_again):
            raise BrokenPromise(Promise.PROGRESS, f"{user} was not sent its second try")

    def check_commit(self, caches: dict[str, bytes], digest: bytes, members: set[str]) -> None:
        """Check that all who have a part in the committed plan voted for it, and are still in.

        Unless those are all of the epoch's `members`, it must be right, and refereed.
        """
        for user, cache in caches.items():
            offers = [(vote.plan_digest, vote.cache) for _, vote in self.votes.get(user, ())]
            self._require((digest, cache) in offers, f"{user} never voted for the committed plan")
            require(user in self.remaining, Promise.UPDATES, f"a plan counts on {user}, who is out")
        if left_out := members - caches.keys():
            self._require(caches == self.caches, f"a wrong plan won without {min(left_out)}")
            self._require(self.is_refereed, f"no referee stood in for {min(left_out)}")

    def _require(self, holds: bool, otherwise: str) -> None:
        require(holds, Promise.CORRECTNESS, f"in vote {self.name}, {otherwise}")
