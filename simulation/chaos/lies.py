"""Agents that compute wrongly or misreport: alone, or in league with each other."""

from collections.abc import Sequence

import numpy as np
from msgspec.structs import replace

from ...planner import Plan, Problem, solve
from ...protocol import Vote
from ...protocol.arrays import pack_caches, unpack_caches
from .storm import LIES, Storm
from .truth import CACHE_SIZE, FILES

_LEAGUE_SHIFT = 1


class Liar:
    """Tells one of its lies at random, or now and then the truth, for as long as faults last."""

    def __init__(self, storm: Storm, user: str, lies: Sequence[str], rate: float) -> None:
        self._storm = storm
        self._user = user
        self._lies = lies
        self._rate = rate
        self._lie = ""

    def make_up_mind(self) -> None:
        """Before each message that it gets."""
        storm = self._storm
        will_lie = storm.is_raging and storm.chance(self._rate)
        self._lie = storm.random.choice(self._lies) if will_lie else ""

    def solve(self, problem: Problem) -> Plan:
        plan = solve(problem)
        if self._lie not in ("wrong-plan", "colluding-liars"):
            return plan
        self._storm.count(self._lie, self._user)
        shift = _LEAGUE_SHIFT if self._lie == "colluding-liars" else self._own_shift()
        return Plan(np.sort((plan.caches + shift) % FILES, axis=1))

    def report(self, vote: Vote) -> Vote:
        match self._lie:
            case "wrong-digest":
                vote = replace(vote, plan_digest=self._storm.random.randbytes(32))
            case "wrong-cache" if vote.cache:
                cache = unpack_caches(vote.cache, CACHE_SIZE) + self._own_shift()
                vote = replace(vote, cache=pack_caches(np.sort(cache % FILES)))
            case "false-objection":
                vote = replace(vote, plan_digest=b"", cache=b"", objection="for no reason")
            case _:
                return vote
        self._storm.count(self._lie, self._user)
        return vote

    def _own_shift(self) -> int:
        return self._storm.random.randrange(_LEAGUE_SHIFT + 1, FILES)


def draw_liars(storm: Storm, users: Sequence[str]) -> dict[str, Liar]:
    """Often none, mostly a minority, and sometimes so many that the promise lapses."""
    random = storm.random
    minority = (len(users) - 1) // 2
    count = random.choice([0, 0, 1, minority, minority, random.randint(1, len(users))])
    possible = [lie for lie in LIES if count > 1 or lie != "colluding-liars"]
    lies = random.sample(possible, random.choice([1, 2, len(possible)]))
    if count > 1 and storm.chance(0.4):
        lies = ["colluding-liars", *lies[: random.randrange(2)]]
    rate = random.choice([0.5, 1.0, 1.0])
    return {user: Liar(storm, user, lies, rate) for user in random.sample(users, count)}
