"""One vote as the checker sees it: who said what, and whether the verdict was fair."""

from collections import defaultdict
from dataclasses import dataclass, field

from ...protocol import Vote
from ...protocol.digests import plan_digest
from .promises import Promise, require


@dataclass
class Attempt:
    name: str
    caches: dict[str, bytes]
    """The central solve."""
    remaining: set[str]
    """The members who have neither left nor been set aside."""
    votes: dict[str, list[tuple[int, Vote]]] = field(default_factory=lambda: defaultdict(list))
    """With the time at which each reached the station."""
    wrong: set[str] = field(default_factory=set)
    silent: set[str] = field(default_factory=set)
    outvoted: set[str] = field(default_factory=set)

    def __post_init__(self) -> None:
        self.digest = plan_digest(self.caches, b"".join(self.caches.values()))

    @property
    def has_honest_majority(self) -> bool:
        voters = self.votes.keys() - self.silent
        return 2 * len(self.wrong & voters) < len(voters)

    def add(self, vote: Vote, now: int) -> None:
        self.votes[vote.user].append((now, vote))
        right = self.digest, self.caches.get(vote.user), ""
        if (vote.plan_digest, vote.cache, vote.objection) != right:
            self.wrong.add(vote.user)

    def check_verdict(self) -> None:
        """A commit is unanimous, so a wrong one needs every honest member out of the way first."""
        if self.has_honest_majority and (wronged := self.outvoted - self.wrong):
            self._require(False, f"{min(wronged)} and most voters were right, yet it was set aside")

    def check_commit(self, caches: dict[str, bytes], digest: bytes) -> None:
        for user, cache in caches.items():
            offers = [(vote.plan_digest, vote.cache) for _, vote in self.votes.get(user, ())]
            self._require((digest, cache) in offers, f"{user} never voted for the committed plan")
            require(user in self.remaining, Promise.UPDATES, f"a plan counts on {user}, who is out")

    def _require(self, holds: bool, otherwise: str) -> None:
        require(holds, Promise.CORRECTNESS, f"in vote {self.name}, {otherwise}")
