"""Which faults strike one cluster, and how often.

Each run switches on a random part of them: a fault that is always there can hide another's bug.
"""

import itertools
from collections import Counter
from collections.abc import Mapping, Sequence
from functools import partial
from random import Random

from .timeline import LATENCY, ROUND, Action, SimulatedClock

HIGHEST_RATES = {
    "message": {
        "loss": 0.25,
        "duplication": 0.25,
        "delay": 0.15,
        "reordering": 0.2,
        "damaged-bytes": 0.1,
    },
    "call to a host": {"partition": 0.02, "coordinator-crash-while-sending": 0.02},
    "step of a host": {
        "agent-crash": 0.08,
        "slow-agent": 0.03,
        "lost-call": 0.1,
        "repeated-call": 0.1,
    },
    "call to the referee": {"referee-crash": 0.2, "slow-referee": 0.8},
    "step that writes": {
        "coordinator-crash-before-journal": 0.06,
        "lost-call": 0.04,
        "repeated-call": 0.04,
    },
    "call to a radio": {"radio-crash": 0.6, "lost-call": 0.2, "repeated-call": 0.2},
    "write": {"coordinator-crash-before-sending": 0.1, "driver-crash": 0.06},
    "start of a host": {"other-protocol-version": 0.2, "other-solver-version": 0.2},
    "crash of a host": {"agent-gone-for-good": 0.25},
    "change": {"invalid-update": 0.15, "false-weight": 0.15},
    "epoch": {"scripted-fault": 0.5},
}
"""The highest chance that a run may give each fault, by the occasion on which it strikes."""
LIVE_RATES: dict[str, dict[str, float]] = {
    # A device that is gone for good, or of another version, would only make a call time out.
    "start of a host": {},
    "crash of a host": {},
    # Most members who are set aside rejoin within the epoch, so few resumes would find one.
    "live epoch": {"scripted-fault": 0.3},
    "write that sets aside": {"driver-crash": 0.5},
    # Few requests would otherwise meet a stalled neighbour.
    "host that serves": {"slow-agent": 0.02},
    # A live run calls its radios far more often than a script does.
    "call to a radio": {"radio-crash": 0.005, "lost-call": 0.01, "repeated-call": 0.02},
    "message between devices": {"loss": 0.02, "damaged-bytes": 0.02},
}
"""The occasions on which all live runs have the same faults, and the chance of each."""
LIES = (
    *("wrong-digest", "wrong-cache", "false-objection", "wrong-plan", "colluding-liars"),
    *("forged-plan", "withheld-vote", "false-name", "invented-user", "unwatched-liars"),
)
FAULTS = (*dict.fromkeys(fault for each in HIGHEST_RATES.values() for fault in each), *LIES)


class FaultSchedule:
    """One cluster's faults and other random draws. There are no faults before `begin`."""

    def __init__(self, cluster: str, seed: int, clock: SimulatedClock) -> None:
        self.cluster = cluster
        self.clock = clock
        self.random = Random(f"{seed} {cluster}")
        self.faults: Counter[str] = Counter()
        self.is_active = False
        self.ended = 0
        self.note = partial(clock.note, cluster)
        self.boots = itertools.count(1)
        self._rates: dict[str, list[tuple[str, float]]] = {}
        self._endings: list[Action | None] = []

    def begin(self, fixed_rates: Mapping[str, Mapping[str, float]]) -> None:
        """Switch on random faults at random rates, except on the occasions in `fixed_rates`."""
        self.is_active = True
        share = self.random.uniform(0.05, 0.65)
        for occasion, faults in HIGHEST_RATES.items():
            chosen = [fault for fault in faults if self.chance(share)]
            self._rates[occasion] = [
                (each, self.random.uniform(0, faults[each])) for each in chosen
            ]
        self._rates |= {occasion: [*rates.items()] for occasion, rates in fixed_rates.items()}

    def end(self) -> None:
        """Stop all faults, for the rest of the run."""
        if self.is_active:
            self.note("FAULTS STOP")
            self.is_active, self.ended, self._rates = False, self.clock.now, {}
            self.heal()

    def heal(self) -> None:
        """End the faults under way: what is down restarts, and what is held up gets through."""
        for number, _ in enumerate(self._endings):  # A host that catches up may add more.
            self._finish(number)

    def is_calm_since(self, time: int) -> bool:
        """Whether faults had stopped by that time, or never began."""
        return not self.is_active and self.ended <= time

    def chance(self, probability: float) -> bool:
        return self.random.random() < probability

    def up_to(self, time: int) -> int:
        """Draw a whole number from 1 to `time`."""
        return 1 + int(self.random.random() * time)

    def latency(self) -> int:
        """Draw how long a call takes. Most end together, so a station takes them in one go."""
        return 1 if self.random.random() < 0.85 else self.up_to(LATENCY)

    def draw_fault(self, occasion: str, where: object, odds: int = 1) -> str:
        """Draw and count the fault that strikes on this occasion, or return "" for none.

        `where` is for the trace, and `odds` multiplies every fault's chance.
        """
        for fault, rate in self._rates.get(occasion, ()):
            if self.random.random() < odds * rate:
                self.count(fault, where)
                return fault
        return ""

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


def draw_liars(schedule: FaultSchedule, users: Sequence[str]) -> dict[str, list[str]]:
    """Draw who lies, and the lies that each picks from at every vote; "" is an honest vote.

    Often nobody lies, mostly a minority, and sometimes most members or all of them.
    """
    random, half = schedule.random, len(users) // 2
    if schedule.chance(0.1):  # One member who is never wrong must be enough, even if it is silent.
        odd_one = {random.choice(users): [random.choice(["", "withheld-vote"])]}
        return {user: odd_one.get(user, ["unwatched-liars"]) for user in users}
    count = random.choice([0, 0, 0, 0, 0, 1, 1, half, half, random.randint(1, len(users))])
    lies = random.sample(LIES, random.choice([1, 2, 3]))
    if count > 1 and schedule.chance(0.3):
        lies = ["colluding-liars", *lies[: random.randrange(2)]]
    truths = [""] * random.choice([0, 0, len(lies)])
    return dict.fromkeys(random.sample(users, count), lies + truths)
