"""A log's users as a pool that studies draw their clusters from."""

import numpy as np

from ..common.errors import InputError, require_known
from ..common.streams import random_stream
from ..planner.arrays import Floats
from .learning.estimators import ESTIMATORS, Estimator
from .learning.views import states_preferences, totals_of, views_of
from .log import Log

_ENOUGH_EVENTS = 20
_ENOUGH_USERS = 100
_MOST_ENTRIES = 20_000_000


def preference_pool(
    log: Log,
    *,
    files: int,
    estimator: str = "learned",
    min_events: int | None = None,
    seed: int = 0,
) -> Floats:
    """(N, M) what each user would ask for after its last event, in rows that sum to 1.

    The users are those with `min_events` events: by default 20, or as few as admits a hundred
    users. A pool past 20 million entries keeps a random sample of them.
    """
    return named_pool(log, files, estimator, min_events, seed)[0]


def named_pool(
    log: Log, files: int, estimator: str, min_events: int | None, seed: int
) -> tuple[Floats, list[str]]:
    """`preference_pool`, and the ids of its files."""
    require_known("estimator", estimator, ESTIMATORS)
    views = views_of(log, seed)
    counts = views.per_user()
    if min_events is None:
        min_events = int(min(_ENOUGH_EVENTS, np.sort(counts)[-_ENOUGH_USERS:][0]))
    users = np.flatnonzero(counts >= max(min_events, 1))
    if not len(users):
        raise InputError(
            f"no user of the log has {min_events:,} events; the most is {counts.max():,.0f}"
        )
    if states_preferences(log):
        views, estimator = totals_of(log), "counts"
    estimate = Estimator(estimator, files=files, split="per-user", seed=seed).fit(views)
    kept = random_stream(seed, "pool").permutation(users)[: _MOST_ENTRIES // len(estimate.files)]
    rows = estimate.preferences(np.sort(kept))
    rows /= rows.sum(axis=1, keepdims=True)
    return rows, [log.files[file] for file in estimate.files]
