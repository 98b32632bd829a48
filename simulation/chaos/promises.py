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
    """Once faults stop, every live agent reaches the newest plan within `rounds_to_recover`."""
    ISOLATION = "isolation"
    """One cluster's trouble never holds up another."""
    VERSIONS = "versions"
    """An agent of another protocol or solver version is refused by name."""
    NO_EXCEPTION = "no-exception"
    """Nothing that arrives makes an agent or a coordinator raise."""


class BrokenPromise(Exception):
    def __init__(self, promise: Promise, detail: str) -> None:
        super().__init__(detail)
        self.promise = promise


def rounds_to_recover(patience: int) -> int:
    """Three waits end the attempt under way, and two more shed the dead from the next.

    The attempt after that commits within a round, and non-members learn of it in one more.
    """
    return 5 * patience + 2


def rounds_for_an_epoch(patience: int) -> int:
    """After recovery: one wait for the updates of the dead, and two to shed them."""
    return 3 * patience + 2
