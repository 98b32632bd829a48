"""What is promised. docs/consistency.md gives each in full, with its limits."""

from enum import StrEnum


class Promise(StrEnum):
    AGREEMENT = "agreement"
    """No two agents install different plans for one epoch, and none goes back an epoch."""
    CORRECTNESS = "correctness"
    """A committed plan is the central solve, while wrong agents are under half of the voters."""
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
    NO_EXCEPTION = "no-exception"
    """Nothing that arrives makes any part of the runtime raise."""


class BrokenPromise(Exception):
    def __init__(self, promise: Promise, detail: str) -> None:
        super().__init__(detail)
        self.promise = promise


def require(holds: object, promise: Promise, otherwise: str) -> None:
    if not holds:
        raise BrokenPromise(promise, otherwise)


def rounds_to_recover(patience: int) -> int:
    """Three waits end the attempt under way, and two more shed the dead from the next."""
    return 5 * patience + 2


def epochs_to_sit_out(silences: int) -> int:
    """After an agent was set aside for silence this often since it last had a part in a plan."""
    return 0 if silences < 2 else min(1 << (silences - 2), 64)
