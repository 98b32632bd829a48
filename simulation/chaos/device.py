"""The real agent, watched by the checker. It may lie: alone, or together with others."""

from collections.abc import Sequence

import numpy as np
from msgspec.structs import replace

from ...agents import Agent
from ...planner.solvers import SOLVER_VERSION
from ...protocol import Ack, Hello, Message, Proposal, Refusal, Update, Vote
from ...protocol.arrays import pack_caches, unpack_caches
from ...protocol.digests import plan_digest
from ...protocol.messages import AgentMessage
from .checker import FORGED, Checker
from .faults import LIES, FaultSchedule
from .promises import Promise, require
from .radio import FOREIGN_BOOT
from .reference import CACHE_SIZE, FILES

_COLLUDERS_SHIFT = 1


class WatchedAgent(Agent):
    def __init__(
        self, user: str, boot: int, schedule: FaultSchedule, checker: Checker, is_newer: bool
    ) -> None:
        super().__init__(user, boot.to_bytes(3), solver_version=SOLVER_VERSION + is_newer)
        self._schedule = schedule
        self._checker = checker
        self._accepted_at_start = checker.accepted.get(user, 0)

    def receive(self, message: Message) -> list[AgentMessage]:
        schedule, before = self._schedule, self.installed
        schedule.note(self.user, "gets", message)
        answers = super().receive(message)
        if self.installed and self.installed != before:
            schedule.note(self.user, "installs", self.installed)
            self._checker.installed(self.user, self.installed)
            is_back = self.sequence >= self._accepted_at_start
            require(is_back, Promise.UPDATES, f"{self.user} did not get its updates back")
        if isinstance(message, Ack | Refusal) and self.pending:
            is_moot = self.pending.sequence == message.sequence
            require(not is_moot, Promise.PROGRESS, f"{self.user} repeats an answered update")
        if answers and isinstance(vote := answers[0], Vote):
            is_owed = isinstance(message, Proposal) and message.recheck and vote.plan is None
            require(not is_owed, Promise.CORRECTNESS, f"{self.user} does not show its plan")
            if schedule.is_active and (lies := self._checker.liars.get(self.user)):
                return self._lie(vote, schedule.random.choice(lies))
        return answers

    def _lie(self, vote: Vote, lie: str) -> list[AgentMessage]:
        if not (lie and self.work and vote.cache):
            return [vote]
        (state, plan), random = self.work, self._schedule.random
        self._schedule.count(lie, self.user)
        shift = _COLLUDERS_SHIFT if lie == "colluding-liars" else random.randrange(2, FILES)
        wrong = pack_caches(np.sort((unpack_caches(plan, CACHE_SIZE) + shift) % FILES))
        cache, shown = state.caches(wrong)[self.user], vote.plan and wrong
        match lie:
            case "wrong-digest":
                return [replace(vote, plan_digest=random.randbytes(32))]
            case "wrong-cache":
                return [replace(vote, cache=cache if shift % 3 else cache[::-1])]
            case "false-objection":
                return [replace(vote, plan_digest=b"", cache=b"", objection="for no reason")]
            case "forged-plan":
                return [replace(vote, cache=cache, plan=shown)]
            case "withheld-vote":
                return []
            case "false-name" | "invented-user":
                name = random.choice(state.users) if lie == "false-name" else "nobody"
                forgeries: list[AgentMessage] = [
                    replace(vote, user=name, plan_digest=b"forged"),
                    Update(name, SOLVER_VERSION, FORGED, self.profile if shift % 2 else None),
                    Hello(name, SOLVER_VERSION + 1, FOREIGN_BOOT if shift % 2 else b"", None),
                ]
                return [vote] if name == self.user else [random.choice(forgeries), vote]
        return [replace(vote, plan_digest=plan_digest(state.users, wrong), cache=cache, plan=shown)]


def draw_liars(schedule: FaultSchedule, users: Sequence[str]) -> dict[str, list[str]]:
    """Who lies, and what each picks from at every vote, where "" is an honest vote.

    Often none, mostly a minority, and sometimes so many that the promise lapses.
    """
    random, half = schedule.random, len(users) // 2
    count = random.choice([0, 0, 0, 0, 0, 1, 1, half, half, random.randint(1, len(users))])
    lies = random.sample(LIES, random.choice([1, 2, 3]))
    if count > 1 and schedule.chance(0.3):
        lies = ["colluding-liars", *lies[: random.randrange(2)]]
    truths = [""] * random.choice([0, 0, len(lies)])
    return dict.fromkeys(random.sample(users, count), lies + truths)
