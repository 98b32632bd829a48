"""Which faults strike one cluster, and how often.

Each run switches on a random part of them: a fault that is always there can hide another's bug.
"""

from collections import Counter
from random import Random

from .clock import ROUND, Action, Clock
from .trace import line

HIGHEST_RATES = {
    # For each message.
    "loss": 0.3,
    "duplication": 0.3,
    "delay": 0.2,
    "reordering": 0.4,
    "damaged-bytes": 0.15,
    # For each step of the coordinator that writes or sends.
    "partition": 0.1,
    "coordinator-crash-before-journal": 0.08,
    "coordinator-crash-before-sending": 0.08,
    "coordinator-crash-while-sending": 0.08,
    # For each step of an agent.
    "agent-crash": 0.05,
    "slow-agent": 0.05,
    # For each start of an agent.
    "other-protocol-version": 0.15,
    "other-solver-version": 0.15,
    # For each crash of an agent.
    "agent-gone-for-good": 0.4,
    # For each change that a user makes.
    "invalid-update": 0.2,
}
LIES = ("wrong-digest", "wrong-cache", "false-objection", "wrong-plan", "colluding-liars")
FAULTS = (*HIGHEST_RATES, *LIES)


class Storm:
    """The surroundings of one cluster: time, chance and trace. It is calm until it `begin`s."""

    def __init__(self, cluster: str, seed: int, clock: Clock, trace: list[str] | None) -> None:
        self.cluster = cluster
        self.clock = clock
        self.random = Random(f"{seed} {cluster}")
        self.faults: Counter[str] = Counter()
        self.is_raging = False
        self._trace = trace
        self._rates: dict[str, float] = {}
        self._endings: list[Action | None] = []

    def begin(self) -> None:
        self.is_raging = True
        share = self.random.uniform(0.2, 0.9)
        self._rates = {
            fault: self.random.uniform(0, highest)
            for fault, highest in HIGHEST_RATES.items()
            if self.chance(share)
        }

    def end(self) -> None:
        """Faults stop at once: what is late arrives, what is down restarts, what is cut heals."""
        self.note("FAULTS STOP")
        self.is_raging, self._rates = False, {}
        for number in range(len(self._endings)):
            self._finish(number)

    def note(self, *parts: object) -> None:
        if self._trace is not None:
            self._trace.append(line(self.clock.now, self.cluster, *parts))

    def chance(self, probability: float) -> bool:
        return self.random.random() < probability

    def up_to(self, time: int) -> int:
        return 1 + int(self.random.random() * time)

    def strikes(self, fault: str, where: object) -> bool:
        if fault in self._rates and self.random.random() < self._rates[fault]:
            self.count(fault, where)
            return True
        return False

    def count(self, fault: str, where: object) -> None:
        self.faults[fault] += 1
        self.note(f"FAULT {fault}:", where)

    def ends_within(self, rounds: int, ending: Action) -> None:
        """Schedule the end of a fault. Short ones are the more common."""
        number = len(self._endings)
        self._endings.append(ending)
        self.clock.after(self.up_to(self.up_to(rounds * ROUND)), lambda: self._finish(number))

    def _finish(self, number: int) -> None:
        if ending := self._endings[number]:
            self._endings[number] = None
            ending()
