"""Preferences from a real log: learned afresh for each epoch, or as a pool for studies."""

from collections.abc import Collection, Sequence
from copy import copy
from dataclasses import replace
from itertools import chain

import numpy as np

from ..common.errors import InputError, require_known, require_range
from ..common.streams import random_stream
from ..planner.arrays import Floats
from .learning.estimators import ESTIMATORS, Estimator
from .learning.views import Views, states_preferences, totals_of, views_of
from .log import Indices, Log, indices_of
from .membership import Member

_FIRST_SHARE = 0.5
"""The share of the log that the first epoch knows."""
_MOST_EPOCHS_TIMES_FILES = 500_000
_ENOUGH_EVENTS = (20, 10, 5, 2, 1, 0)
"""Tiers of users, by their least number of events. Members are drawn from the first tier, and from
the next only once that has run out."""

_POOL_EVENTS = 20
_POOL_USERS = 100
_MOST_POOL_ENTRIES = 20_000_000


class LogReplay:
    """A `PreferenceSource` whose first epoch knows half of a log and whose last knows it all.

    Each epoch models the `files` files that its own past ranks highest, and `self.files` is the
    union of those. A row sums to less than 1 by the chance of asking for any other file.

    `members`, if given, replaces the `clusters` clusters of `users` users drawn by `seed` from
    those with `min_events` events at the first epoch (by default 20, or fewer if need be).
    """

    def __init__(
        self,
        log: Log,
        *,
        clusters: int,
        users: int,
        files: int,
        epochs: int,
        seed: int,
        estimator: str = "learned",
        min_events: int | None = None,
        members: Sequence[Sequence[Member]] | None = None,
    ) -> None:
        require_range("epochs", epochs, 1)
        require_known("estimator", estimator, ESTIMATORS)
        if epochs * min(files, len(log.files)) > _MOST_EPOCHS_TIMES_FILES:
            raise InputError(
                f"a run keeps a model of every epoch, and {epochs:,} epochs of {files:,} files "
                f"are past the limit of {_MOST_EPOCHS_TIMES_FILES:,} epochs x files"
            )
        if states_preferences(log):
            pasts, estimator = iter([totals_of(log)]), "counts"
            origin = "Preferences as the table states them, the same in every epoch"
        else:
            pasts = views_of(log, seed).growing(known_shares(epochs), seed)
            origin = _origin(log, estimator, epochs)
        first = next(pasts)
        if members is None:
            members = _draw_members(log, first, clusters, users, min_events, seed)
        self._members = [tuple(cluster) for cluster in members]
        ids = [member.user for cluster in self._members for member in cluster]
        self._rows = {user: row for row, user in enumerate(ids)}
        chosen = indices_of(ids, log.users)

        fitter = Estimator(estimator, files=files, split="time", seed=seed)
        self._estimates = [
            # One more user, who has no events, stands for all that the log does not know.
            fitter.fit(replace(past, users=past.users + 1)).only(chosen)
            for past in chain([first], pasts)
        ]
        self._library = np.unique(np.concatenate([each.files for each in self._estimates]))
        self.files = tuple(log.files[index] for index in self._library)
        self.description = f"{origin}; {self._extent(first, chosen)}."

    def members(self, cluster: int) -> Sequence[Member]:
        return self._members[cluster]

    def preferences(self, cluster: int, users: Sequence[str], epoch: int) -> Floats:
        estimate = self._estimates[min(epoch, len(self._estimates)) - 1]
        rows = np.array([self._rows[user] for user in users], dtype=np.intp)
        return self._widened(estimate.preferences(rows), estimate.files)

    def popularity(self, epoch: int) -> Floats:
        estimate = self._estimates[min(epoch, len(self._estimates)) - 1]
        return self._widened(estimate.popularity, estimate.files)

    def only(self, users: Collection[str]) -> "LogReplay":
        kept, narrowed = [user for user in users if user in self._rows], copy(self)
        rows = np.array([self._rows[user] for user in kept], dtype=np.intp)
        narrowed._estimates = [estimate.only(rows) for estimate in self._estimates]
        narrowed._rows = {user: row for row, user in enumerate(kept)}
        return narrowed

    def _widened(self, values: Floats, modelled: Indices) -> Floats:
        """Values for one epoch's `modelled` files, spread over all files with zeros between."""
        wide = np.zeros((*values.shape[:-1], len(self._library)))
        wide[..., np.searchsorted(self._library, modelled)] = values
        return wide

    def _extent(self, first: Views, chosen: Indices) -> str:
        """Words for how much of the log the files cover, and how many members have no history."""
        last = self._estimates[-1]
        extent = f"{len(last.files):,} files, which hold {last.popularity.sum():.0%} of views"
        if len(self.files) > len(last.files):
            extent += f" ({len(self.files):,} over all epochs)"
        if newcomers := np.count_nonzero(~np.isin(chosen, first.user)):
            extent += f"; {newcomers:,} of the members start with no history and follow popularity"
        return extent


def known_shares(epochs: int) -> list[float]:
    """The share of a log that each epoch knows."""
    shares: list[float] = np.linspace(1, _FIRST_SHARE, epochs)[::-1].tolist()
    return shares


def _origin(log: Log, estimator: str, epochs: int) -> str:
    """Words for where the preferences come from."""
    origin = f"Preferences by the {estimator} estimator"
    if log.times is None and log.weight_kind == "unknown":
        origin += " (weights taken as numbers of views; else set --weight-kind time)"
    if epochs == 1:
        return f"{origin}, from the whole log"
    start = "a random" if log.times is None else "the first"
    return f"{origin}, from {start} half of the log in epoch 1 to all of it in epoch {epochs}"


def _draw_members(
    log: Log, first: Views, clusters: int, users: int, min_events: int | None, seed: int
) -> list[list[Member]]:
    """Draw each cluster's members at random, users with enough history first.

    Every cluster takes the next users of one queue, so it is the same however many follow.
    """
    require_range("clusters", clusters, 1)
    require_range("users", users, 1)
    events = first.per_user()
    viewers = np.bincount(log.user_index, minlength=len(log.users)) > 0
    queue: list[int] = []
    for least in _ENOUGH_EVENTS if min_events is None else (min_events,):
        tier = viewers & (events >= least)
        viewers &= ~tier
        queue += random_stream(seed, "members", least).permutation(np.flatnonzero(tier)).tolist()
    if len(queue) < clusters * users:
        which = f" with {min_events:,} or more events at the first epoch" if min_events else ""
        raise InputError(
            f"too few users in the log: {clusters:,} clusters of {users:,} need "
            f"{clusters * users:,}, and it has {len(queue):,}{which}; lower --clusters or --users"
        )
    return [
        [Member(log.users[user]) for user in sorted(queue[start : start + users])]
        for start in range(0, clusters * users, users)
    ]


def preference_pool(
    log: Log,
    *,
    files: int,
    estimator: str = "learned",
    min_events: int | None = None,
    seed: int = 0,
) -> Floats:
    """What each user would ask for after its last event, as (N, M) rows that sum to 1.

    The users are those with `min_events` events: by default 20, or as few as admits a hundred
    users. A pool past 20 million entries keeps a random sample of them.
    """
    return named_pool(log, files, estimator, min_events, seed)[0]


def named_pool(
    log: Log, files: int, estimator: str, min_events: int | None, seed: int
) -> tuple[Floats, list[str]]:
    """The rows of `preference_pool`, and the ids of their files."""
    require_known("estimator", estimator, ESTIMATORS)
    views = views_of(log, seed)
    counts = views.per_user()
    if min_events is None:
        min_events = int(min(_POOL_EVENTS, np.sort(counts)[-_POOL_USERS:][0]))
    users = np.flatnonzero(counts >= max(min_events, 1))
    if not len(users):
        raise InputError(
            f"no user of the log has {min_events:,} events; the most is {counts.max():,.0f}"
        )
    if states_preferences(log):
        views, estimator = totals_of(log), "counts"
    estimate = Estimator(estimator, files=files, split="per-user", seed=seed).fit(views)
    kept = random_stream(seed, "pool").permutation(users)[
        : _MOST_POOL_ENTRIES // len(estimate.files)
    ]
    rows = estimate.preferences(np.sort(kept))
    rows /= rows.sum(axis=1, keepdims=True)
    return rows, [log.files[file] for file in estimate.files]
