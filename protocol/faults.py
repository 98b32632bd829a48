"""The faults that a scenario, a live run or chaos can inflict. docs/faults.md describes each."""

from numbers import Real
from typing import NamedTuple

import numpy as np

from d2dcache.common.errors import InputError, require_known, require_range, warn
from d2dcache.planner.arrays import Caches

PROCESS_FAULTS = ("kill-agent", "kill-coordinator", "stall-agent")
MESSAGE_FAULTS = ("partition", "lose-messages", "delay-messages")
LASTING_FAULTS = ("stall-agent", *MESSAGE_FAULTS)
PLAN_LIES = ("wrong-plan", "colluding-liars", "unwatched-liars")
"""The lies in which an agent votes for a whole, well-formed plan that is not the right one."""
VOTE_LIES = (*PLAN_LIES, "wrong-digest", "wrong-cache", "forged-plan", "false-objection")
LIES = (*VOTE_LIES, "withheld-vote", "false-name", "invented-user")
FAULTS = (*PROCESS_FAULTS, *MESSAGE_FAULTS, "diverge", *LIES)

DISSENTING_FAULTS = ("diverge", *VOTE_LIES)
"""The faults that can make votes differ."""
SILENCING_FAULTS = ("withheld-vote", *LASTING_FAULTS)
"""The faults that can keep a vote from coming."""
FAULTS_WITH_A_SHARE = ("lose-messages", "delay-messages")
"""The faults that strike a share of the messages: of one user's, or without a user of all."""

LONGEST_FAULT_SECONDS = 86_400
USUAL_SECONDS = 5.0
USUAL_SHARE = 0.5


class InjectedFault(NamedTuple):
    """A fault to inflict just as the epoch is put to the vote, so that its effect is fixed."""

    kind: str
    user: str = ""
    seconds: float = 0.0
    share: float = 1.0
    seed: str = ""
    """What decides which messages are among the `share`."""

    @classmethod
    def of(
        cls, kind: str, user: str, seconds: float, share: float | None, seed: str
    ) -> "InjectedFault":
        """Make a fault, leaving out the fields that do not apply to its kind."""
        if kind in FAULTS_WITH_A_SHARE:
            return cls(kind, user, seconds, USUAL_SHARE if share is None else share, seed)
        if kind in LASTING_FAULTS:
            return cls(kind, user, seconds)
        return cls(kind, "" if kind == "kill-coordinator" else user)

    @property
    def detail(self) -> str:
        """What the fault's incident says of it."""
        share = f"{100 * self.share:g}% " if self.kind in FAULTS_WITH_A_SHARE else ""
        extent = f", {share}for {self.seconds:g} s" if self.kind in MESSAGE_FAULTS else ""
        return f"scripted fault{extent}"


def require_fault(kind: str, seconds: float, share: float | None) -> None:
    """Refuse an unknown kind of fault, or amounts that are out of range."""
    require_known("fault", kind, FAULTS)
    for name, amount, most in ("seconds", seconds, LONGEST_FAULT_SECONDS), ("share", share, 1):
        if isinstance(amount, Real):
            require_range(name, amount, 0, most)
        elif name == "seconds" or amount is not None:
            raise InputError(f"{name} must be a number, not {amount!r}")


def warn_of_idle_amounts(kind: str, seconds: float, share: float | None) -> None:
    if seconds != USUAL_SECONDS and kind not in LASTING_FAULTS:
        warn(f"seconds has no effect on the fault {kind}")
    if share is not None and kind not in FAULTS_WITH_A_SHARE:
        warn(f"share has no effect on the fault {kind}")


def shift_of(lie: str, place: int, files: int) -> int:
    """What a liar adds to the index of every file, if it is the member at this place from 0.

    Those who lie together all add 1. Anyone else adds an amount of its own, as far as there are
    files enough.
    """
    is_joint = lie in ("diverge", "colluding-liars", "unwatched-liars")
    return 1 if is_joint else 1 + (1 + place) % max(files - 1, 1)


def shifted(caches: Caches, shift: int, files: int) -> Caches:
    """Well-formed caches in which the index of every file is off by `shift`."""
    return np.sort(np.where(caches < 0, caches, (caches + shift) % files))


def shifted_cache(cache: bytes, shift: int, files: int) -> bytes:
    """One encoded cache, `shifted`."""
    return shifted(np.frombuffer(cache, "<i4"), shift, files).astype("<i4").tobytes()
