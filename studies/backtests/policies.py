"""The policies that a backtest compares. They are given the past and nothing else."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...demand.learning.estimators import Counts, Estimate
from ...demand.learning.histories import Histories
from ...demand.learning.views import Indices
from ...planner import Problem, Settings, solve
from ...planner.arrays import EMPTY, Caches, Flags, Floats
from ...planner.streams import random_stream

POLICIES = {
    "learned": "plans from the learned preferences",
    "counts": "plans as if people will ask for what they have asked for",
    "global": "plans as if everyone followed overall popularity",
    "popular-unseen": "plans from overall popularity, less what each user has seen",
    "selfish": "each device keeps its own user's likeliest files, as learned",
    "lru": "each device keeps the last files its user watched",
}


@dataclass(frozen=True, eq=False)
class Cluster:
    users: Indices
    """(K,) the log's users, where one past the last stands for any that it does not know."""
    active: Flags
    weights: Floats
    links: float | Floats


class Decision(NamedTuple):
    belief: Problem
    """The cluster with the preferences that the policy expects."""
    caches: Caches


def decide(cluster: Cluster, estimate: Estimate, settings: Settings) -> dict[str, Decision]:
    """What each of POLICIES would cache."""
    popularity = estimate.popularity
    histories = estimate.histories.take(cluster.users)

    def expecting(preferences: Floats) -> Problem:
        return settings.problem(
            preferences * cluster.active[:, None],
            active=cluster.active,
            weights=cluster.weights,
            links=cluster.links,
            popularity=popularity,
        )

    def planned(belief: Problem, solver: str | None = None) -> Decision:
        return Decision(belief, solve(belief, solver).caches)

    learned = expecting(estimate.preferences(cluster.users))
    counts = replace(estimate, model=Counts()).preferences(cluster.users)
    unseen = popularity * (histories.table(histories.weight)[:, :-1] == 0)
    unseen /= unseen.sum(axis=1, keepdims=True) + max(1 - popularity.sum(), 1e-12)
    return {
        "learned": planned(learned),
        "counts": planned(expecting(counts)),
        "global": planned(expecting(popularity[None]), "global"),
        "popular-unseen": planned(expecting(unseen)),
        "selfish": planned(learned, "selfish"),
        "lru": Decision(learned, last_watched(histories, settings.cache_size, settings.seed)),
    }


def last_watched(histories: Histories, cache_size: int, seed: int) -> Caches:
    """Each user's last distinct modelled files. Without times, views come in a random order."""
    if histories.timed:
        age = histories.age.astype(np.float64)
    else:
        age = random_stream(seed, "lru").exponential(1 / histories.weight)
    caches = np.full((len(histories), cache_size), EMPTY, dtype=np.int32)
    for user, cache in enumerate(caches):
        rows = slice(histories.starts[user], histories.starts[user + 1])
        newest_first = histories.column[rows][np.argsort(age[rows], kind="stable")]
        distinct = dict.fromkeys(newest_first[newest_first < histories.files].tolist())
        kept = list(distinct)[:cache_size]
        cache[: len(kept)] = kept
    return np.sort(caches, axis=1)
