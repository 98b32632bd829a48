"""The policies whose caches are filled for free and then frozen. They know only the past."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from msgspec import structs

from ...common.streams import random_stream
from ...demand.learning.estimators import Counts, PreferenceEstimate
from ...demand.learning.views import Histories
from ...mobility.movement import Linking, Movement
from ...planner import Plan, Problem, solve
from ...planner.arrays import EMPTY, Caches, Floats
from ...planner.solvers import BASELINES, about
from .evaluation import CacheItems
from .sampling import SampledCluster
from .settings import BacktestSettings

POLICIES = {
    "learned": "plans from the learned preferences",
    "counts": "plans as if people will ask for what they have asked for",
    "global": "plans as if everyone followed overall popularity",
    "popular-unseen": "plans from overall popularity, less what each user has seen",
    "selfish": "each device keeps its own user's likeliest files, as learned",
    "lru": "each device keeps the last files its user watched before the cut",
    "static": "plans from the learned preferences, as if each group stayed together",
}
"""What each policy does, in the order of the tables. Any other baseline comes after them."""


class Decision(NamedTuple):
    """One policy's caches for one cluster."""

    expected: Problem
    """The cluster with the preferences and links that the policy expects."""
    caches: Caches


@dataclass(frozen=True, eq=False)
class Policies:
    """Decides each frozen policy's caches, from what was learned before the split."""

    estimate: PreferenceEstimate
    library: CacheItems
    settings: BacktestSettings
    solver: Callable[[Problem], Plan]
    movement: Movement | None
    """The trace before its cut."""
    linkings: dict[str | None, tuple[float | Floats, Linking]] = field(default_factory=dict)
    """With a trace, the links of each given cluster by its name, once `calibrate` has run."""

    def decide(self, cluster: SampledCluster) -> dict[str, Decision]:
        """Every policy's caches for one cluster."""
        estimate, popularity = self.estimate, self.estimate.popularity
        histories = estimate.histories.take(cluster.users)
        learned = unmoving = self._unmoving(cluster)
        if self.movement:
            learned = replace(unmoving, links=self.linkings[cluster.name][0])

        def expecting(preferences: Floats) -> Problem:
            rows = self.library.rows(preferences) * learned.active[:, None]
            return replace(learned, preferences=rows)

        counts = replace(estimate, model=Counts()).preferences(cluster.users)
        unseen = popularity * (histories.table(histories.weight)[:, :-1] == 0)
        unseen /= unseen.sum(axis=1, keepdims=True) + max(1 - popularity.sum(), 1e-12)
        decisions = {
            "learned": self._planned(learned),
            "counts": self._planned(expecting(counts)),
            "popular-unseen": self._planned(expecting(unseen)),
            "lru": Decision(learned, self._last_watched(histories)),
        }
        for name in BASELINES:
            expected = expecting(popularity[None]) if about(name).ignores_tastes else learned
            decisions[name] = Decision(expected, solve(expected, name).caches)
        if self.movement:
            decisions["static"] = self._static(unmoving, cluster)
        return {name: decisions[name] for name in POLICIES if name in decisions} | decisions

    def for_hit_rate(self, expected: Problem) -> Caches:
        """The caches that the solver plans if the objective is the hit rate instead."""
        rules = structs.replace(expected.rules, objective="hit-rate")
        return self.solver(replace(expected, rules=rules)).caches

    def _planned(self, expected: Problem) -> Decision:
        return Decision(expected, self.solver(expected).caches)

    def calibrate(self, clusters: Iterable[SampledCluster]) -> None:
        """With a trace, work out each given cluster's links, on the first pairing that has it."""
        for cluster in clusters:
            if self.movement and cluster.name not in self.linkings:
                linked, linking = self.movement.linked(self._unmoving(cluster), cluster.ids)
                self.linkings[cluster.name] = linked.links, linking

    def _unmoving(self, cluster: SampledCluster) -> Problem:
        """The cluster with its learned preferences, and with the radio model's links."""
        rows = self.library.rows(self.estimate.preferences(cluster.users))
        return cluster.problem(self.settings, rows, self.library.rows(self.estimate.popularity))

    def _static(self, problem: Problem, cluster: SampledCluster) -> Decision:
        """The paper's plan: for a given cluster, or for random groups of the trace's people."""
        if cluster.name is not None:
            return self._planned(problem)
        order = random_stream(self.settings.seed, "static").permutation(problem.users)
        caches = np.full((problem.users, self.settings.cache_size), EMPTY, dtype=np.int32)
        links = np.zeros((problem.users, problem.users))
        for first in range(0, problem.users, self.settings.users):
            rows = np.sort(order[first : first + self.settings.users])
            arrays = problem.preferences[rows], problem.active[rows], problem.weights[rows]
            group = Problem(problem.rules, *arrays, problem.links, popularity=problem.popularity)
            caches[rows], links[np.ix_(rows, rows)] = self.solver(group).caches, problem.links
        np.fill_diagonal(links, 1.0)
        return Decision(replace(problem, links=links), caches)

    def _last_watched(self, histories: Histories) -> Caches:
        """Each user's last distinct modelled files. Without times, views come in a random order."""
        if histories.timed:
            age = histories.age.astype(np.float64)
        else:
            age = random_stream(self.settings.seed, "lru").exponential(1 / histories.views)
        slots = self.settings.cache_size
        caches = np.full((len(histories), slots), EMPTY, dtype=np.int32)
        for user, cache in enumerate(caches):
            rows = slice(histories.starts[user], histories.starts[user + 1])
            newest_first = histories.column[rows][np.argsort(age[rows], kind="stable")]
            distinct = dict.fromkeys(newest_first[newest_first < histories.files].tolist())
            kept = self.library.parts(np.array(list(distinct)[:slots], dtype=np.intp))[1][:slots]
            cache[: len(kept)] = kept
        return np.sort(caches, axis=1)
