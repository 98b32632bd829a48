"""What a committed plan achieves. Hosts work this out, so the driver seldom has to."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

from ..coordinator import Record
from ..planner import Metrics, downloads
from ..planner.arrays import Floats
from ..protocol import SharedState
from ..protocol.arrays import held_caches, problem_of, unpack_caches


class EpochScore(NamedTuple):
    """What one epoch's plan achieves, beside the baselines."""

    metrics: Metrics
    baselines: dict[str, Metrics]
    downloads: int
    own_shares: list[float]
    """The share of requests that a user's own cache meets: under the plan, then each baseline."""
    utilities: list[float]
    """The value of the objective, in the same order as `own_shares`."""


@dataclass(frozen=True)
class PlanScorer:
    """Scores a packed plan, given its epoch and the state that it was derived from."""

    popularity: Callable[[int], Floats] | None = None
    """Gives an epoch's popularity for the baselines. By default they use the cluster's own."""

    def __call__(self, epoch: int, state: SharedState, plan: bytes) -> EpochScore:
        from ..planner.scoring import accesses  # A base station must not load the solvers.

        problem = problem_of(state)
        popularity = self.popularity(epoch) if self.popularity else problem.popularity
        problem = replace(problem, previous=None, popularity=popularity)
        caches = unpack_caches(plan, problem.rules.cache_size)
        planned, baselines = accesses(problem, caches)
        designs = planned, *baselines.values()
        return EpochScore(
            planned.metrics(problem),
            {name: each.metrics(problem) for name, each in baselines.items()},
            downloads(held_caches(state), caches),
            own_shares=[each.own / each.demand if each.demand else 0.0 for each in designs],
            utilities=[each.utility(problem.linear_utility) for each in designs],
        )

    def of_record(self, record: Record) -> EpochScore | None:
        """The score of a record's newest epoch, or None if that epoch failed."""
        if record.state is None or record.committed_epoch < record.epoch:
            return None
        return self(record.epoch, record.state, b"".join(record.caches.values()))
