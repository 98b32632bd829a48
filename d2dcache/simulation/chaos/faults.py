"""Which faults strike one cluster, and how often.

Each run switches on a random part of them: a fault that is always there can hide another's bug.

A run can be repeated with only some of its faults. So that the rest of it then stays much the same,
each fault is known by its `Occasion`. Each has random draws of its own, as do the users and the
clock.
"""

import itertools
from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import partial
from random import Random
from typing import NamedTuple

from ...protocol import faults as injected
from .timeline import LATENCY, ROUND, Action, SimulatedClock, words

HIGHEST_RATES = {
    "message": {
        "lose-messages": 0.25,
        "duplication": 0.25,
        "delay-messages": 0.15,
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
}
"""The highest chance that a run may give each fault, by the occasion on which it strikes."""
SCRIPTED_RATES = {"host that serves": {"repeated-call": 0.1}}
"""The chances that all scripted runs share. Few of them have hosts with caches."""
LIVE_RATES: dict[str, dict[str, float]] = {
    # A device that is gone for good, or of another version, would only make a call time out.
    "start of a host": {},
    "crash of a host": {},
    # Few resumes would otherwise find a member who is set aside.
    "write that sets aside": {"driver-crash": 0.5},
    "write of a move": {"driver-crash": 0.1},
    # Few requests would otherwise meet a stalled neighbour.
    "host that serves": {"slow-agent": 0.02},
    # A live run calls its radios far more often than a script does.
    "call to a radio": {"radio-crash": 0.005, "lost-call": 0.01, "repeated-call": 0.02},
    "message between devices": {"damaged-bytes": 0.04},
}
"""The occasions on which all live runs have the same faults, and the chance of each."""
FAULTS = (
    *dict.fromkeys(
        [*injected.FAULTS, *(fault for each in HIGHEST_RATES.values() for fault in each)]
    ),
)
"""The faults of a scenario, and then those that only a simulated world can have."""


class Occasion(NamedTuple):
    """A moment at which a fault may strike, such as the third Vote of one user in epoch 2."""

    name: str
    place: str
    epoch: int
    number: int


Strikes = Mapping[Occasion, str]
"""The faults of a run, in order of time."""


class Draws(Random):
    """A stream of random numbers."""

    def chance(self, probability: float) -> bool:
        return self.random() < probability

    def up_to(self, time: int) -> int:
        """Draw a whole number from 1 to `time`."""
        return 1 + int(self.random() * time)


class FaultSchedule:
    """One cluster's faults and other random draws. There are no faults before `begin`."""

    def __init__(self, cluster: str, seed: int, clock: SimulatedClock) -> None:
        self.cluster = cluster
        self.clock = clock
        self._seed = f"{seed} {cluster}"
        self.random = Draws(self._seed)
        """The draws of the run's set-up, and then of its users."""
        self.chance, self.up_to = self.random.chance, self.random.up_to
        self.timing = Draws(f"{self._seed} timing")
        """The draws of how long calls take, and of other things that are no faults."""
        self.details = Draws(f"{self._seed} details")
        """The draws of the newest fault, such as how long it lasts."""
        self.faults: Counter[str] = Counter()
        self.strikes: dict[Occasion, str] = {}
        self.told: list[str] = []
        """Each fault in words, if the run has a trace."""
        self.on_fault: Callable[[str, str, str], None] = lambda fault, occasion, place: None
        self.kinds: Collection[str] = ()
        """The kinds of fault that the campaign allows."""
        self.switched_on: set[str] = set()
        self.is_active = False
        self.ended = 0
        self.note = partial(clock.note, cluster)
        self.boots = itertools.count(1)
        self._dice = Draws(f"{self._seed} faults")
        self._only: Strikes | None = None
        self._epoch, self._openings = 1, 0
        self._occasions: dict[tuple[str, str], int] = {}
        """How often each occasion has come at each place in this epoch."""
        self._rates: dict[str, list[tuple[str, float]]] = {}
        self._endings: list[Action | None] = []

    def begin(
        self,
        fixed_rates: Mapping[str, Mapping[str, float]],
        kinds: Collection[str] = (),
        only: Strikes | None = None,
    ) -> None:
        """Switch on faults at random rates, except on the occasions in `fixed_rates`.

        These are the given `kinds`, or else a random part of all. With `only`, no others strike.
        """
        self.is_active, self.kinds, self._only = True, {*(kinds or FAULTS)}, only
        share, least = (1.0, 0.5) if kinds else (self.random.uniform(0.05, 0.65), 0.0)
        rates = {
            occasion: {
                fault: self.random.uniform(least * highest, highest)
                for fault, highest in faults.items()
                if self.chance(share)
            }
            for occasion, faults in HIGHEST_RATES.items()
        }
        for occasion, faults in {**rates, **fixed_rates}.items():
            self._rates[occasion] = [each for each in faults.items() if each[0] in self.kinds]
        self.switched_on = {fault for faults in self._rates.values() for fault, _ in faults}

    def open_epoch(self, epoch: int) -> None:
        """Start the users' draws and the count of occasions afresh, whatever has come before."""
        self._openings += 1
        self.random.seed(f"{self._seed} opening {self._openings}")
        if epoch != self._epoch:
            self._epoch, self._occasions = epoch, {}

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

    def latency(self) -> int:
        """Draw how long a call takes. Most end together, so a station takes them in one go."""
        return 1 if self.timing.random() < 0.85 else self.timing.up_to(LATENCY)

    def draw_fault(self, occasion: str, place: str, odds: int = 1, where: object = None) -> str:
        """Draw and count the fault that strikes on this occasion, or return "" for none.

        `odds` multiplies every fault's chance. `where` says more than `place`, for the trace.
        """
        if not (rates := self._rates.get(occasion)):
            return ""
        for fault, rate in rates:
            if self._dice.random() < odds * rate:
                return self._strike(fault, occasion, place, where)
        return self._strike("", occasion, place, where)

    def draw_among(
        self,
        faults: Sequence[str],
        occasion: str,
        place: str,
        where: object = None,
        chance: float = 1.0,
    ) -> str:
        """With this chance, let one of these faults strike. "" among them stands for none."""
        allowed = [each for each in faults if not each or each in self.kinds]
        if not (self.is_active and allowed):
            return ""
        fault = self._dice.choice(allowed) if self._dice.chance(chance) else ""
        return self._strike(fault, occasion, place, where)

    def _strike(self, fault: str, name: str, place: str, where: object) -> str:
        """Count an occasion, and carry out the fault drawn for it, or the one that is repeated."""
        number = self._occasions[name, place] = self._occasions.get((name, place), 0) + 1
        if self._only is not None:
            fault = self._only.get(Occasion(name, place, self._epoch, number), "")
        if fault:
            occasion = Occasion(name, place, self._epoch, number)
            self.strikes[occasion] = fault
            self.faults[fault] += 1
            self.details.seed(f"{self._seed} {occasion}")
            if self.clock.trace is not None:
                self.note(f"FAULT {fault}:", where := words(where or place))
                self.told.append(
                    f"At {self.clock.seconds():.2f}, in epoch {self._epoch}, {fault}: {where}"
                )
                self.on_fault(fault, name, place)
        return fault

    def explain(self, detail: str) -> None:
        """Say more of the newest fault."""
        if self.told:
            self.note(f"      {detail}")
            self.told[-1] += f"; {detail}"

    def duration(self, most_rounds: int) -> int:
        """Draw how long the newest fault lasts. Short ones are the more common."""
        time = self.details.up_to(self.details.up_to(most_rounds * ROUND))
        self.explain(f"lasts {time / ROUND:.2f} rounds")
        return time

    def ends_within(self, rounds: int, ending: Action) -> None:
        """Schedule the end of the newest fault."""
        number = len(self._endings)
        self._endings.append(ending)
        self.clock.after(self.duration(rounds), lambda: self._finish(number))

    def _finish(self, number: int) -> None:
        if ending := self._endings[number]:
            self._endings[number] = None
            ending()


def draw_liars(schedule: FaultSchedule, users: Sequence[str]) -> dict[str, list[str]]:
    """Draw who lies, and the lies that each picks from at every vote; "" is an honest vote.

    Often nobody lies, mostly a minority, and sometimes most members or all of them.
    """
    random, half = schedule.random, len(users) // 2
    if not (allowed := [lie for lie in injected.LIES if lie in schedule.kinds]):
        return {}
    if "unwatched-liars" in allowed and schedule.chance(0.1):
        # One member who is never wrong must be enough, even if it is silent.
        odd_one = {random.choice(users): [random.choice(["", "withheld-vote"])]}
        return {user: odd_one.get(user, ["unwatched-liars"]) for user in users}
    count = random.choice([0, 0, 0, 0, 0, 1, 1, half, half, random.randint(1, len(users))])
    lies = random.sample(allowed, min(random.choice([1, 2, 3]), len(allowed)))
    if count > 1 and "colluding-liars" in allowed and schedule.chance(0.3):
        lies = ["colluding-liars", *lies[: random.randrange(2)]]
    truths = [""] * random.choice([0, 0, len(lies)])
    return dict.fromkeys(random.sample(users, count), lies + truths)
