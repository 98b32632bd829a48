"""What a solver returns."""

from dataclasses import dataclass

from .arrays import Caches, Floats


@dataclass(frozen=True, eq=False)
class Plan:
    caches: Caches
    """(K, S) the files that each user caches."""
    turns: int = 0
    """Turns that users took in Algorithm 1, the last unchanged round included. For energy
    efficiency, the sum over Dinkelbach's steps."""
    probabilities: Floats | None = None
    """(K, M) the probabilities b that `caches` was drawn from, if the policy is random."""
