"""What a committed plan achieves, beside the baselines for the same users."""

from dataclasses import replace
from typing import NamedTuple

from ..coordinator import Record
from ..demand.source import PreferenceSource
from ..planner import Metrics, Problem, downloads, solve
from ..planner.arrays import Caches
from ..protocol.arrays import held_caches, problem_of, unpack_caches

_GLOBAL_PLANS_KEPT = 256


class Score(NamedTuple):
    metrics: Metrics | None
    baselines: dict[str, Metrics]
    downloads: int


class Scorer:
    """For the clusters of one run. The driver scores them all, so this must be quick."""

    def __init__(self, source: PreferenceSource) -> None:
        self._source = source
        self._global_plans: dict[tuple[int, bytes], Caches] = {}

    def score(self, record: Record) -> Score:
        from ..planner.goal import Goal  # It loads Numba.

        state = record.state
        assert state, "a committed epoch was sealed"
        popularity = self._source.popularity(record.epoch)
        problem = replace(problem_of(state), previous=None, popularity=popularity)
        caches = unpack_caches(b"".join(record.caches.values()), problem.rules.cache_size)
        baselines = {
            "global": self._global_plan(problem, record.epoch),
            "selfish": solve(problem, "selfish").caches,
        }
        access = Goal(problem).access
        return Score(
            metrics=access(caches.copy()).metrics(problem),  # Kernels take writable arrays.
            baselines={name: access(plan).metrics(problem) for name, plan in baselines.items()},
            downloads=downloads(held_caches(state), caches),
        )

    def _global_plan(self, problem: Problem, epoch: int) -> Caches:
        """It ignores the users' own tastes, so clusters of the same shape share it."""
        if not isinstance(problem.links, float):
            return solve(problem, "global").caches
        key = epoch, problem.active.tobytes() + problem.weights.tobytes()
        if key not in self._global_plans:
            if len(self._global_plans) == _GLOBAL_PLANS_KEPT:
                self._global_plans.clear()
            self._global_plans[key] = solve(problem, "global").caches
        return self._global_plans[key]
