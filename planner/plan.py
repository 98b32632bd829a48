"""What a solver returns."""

from dataclasses import dataclass

from .arrays import Caches, Floats


@dataclass(frozen=True, eq=False)
class Plan:
    caches: Caches
    """(K, S) the files that each user caches."""
    turns: int = 0
    """Single-user updates that Algorithm 1 made, the last unchanged round included."""
    probabilities: Floats | None = None
    """(K, M) the law b that `caches` was drawn from, if the policy is random."""
