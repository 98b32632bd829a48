"""Generated users for any number of clusters, whose tastes drift from epoch to epoch."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..common.errors import require_range
from ..common.streams import random_stream
from ..planner.arrays import Floats
from .generator import Generator, Library, Tastes
from .membership import Member

_POPULARITY_SAMPLE = 2_000
_POPULARITY_BATCH = 100
_REMEMBERED_ENTRIES = 6_600_000
"""Users x files kept for the latest clusters, at 12 bytes or less: more than a host has at once."""


@dataclass
class _Cluster:
    epoch: int
    tastes: Tastes
    rows: dict[int, Floats]
    """Of the users asked about, until they drift."""


class GeneratedPreferences:
    """A `PreferenceSource` with `users` users in every cluster.

    In each epoch after the first, a share `drift` of a cluster's users change their taste
    somewhat, and the other rows stay exactly as they were.
    """

    def __init__(
        self, generator: Generator, *, users: int, files: int, drift: float, seed: int
    ) -> None:
        require_range("users", users, 1)
        require_range("drift", drift, 0, 1)
        self._library = Library(generator, files)
        self._users = users
        self._drift = drift
        self._seed = seed
        self._recent: dict[int, _Cluster] = {}
        self.files = tuple(f"f{number:0{len(str(files))}}" for number in range(1, files + 1))

    def __getstate__(self) -> dict[str, object]:
        return self.__dict__ | {"_recent": {}}

    def members(self, cluster: int) -> Sequence[Member]:
        first = self._first_user(cluster)
        return [Member(f"u{number:07}") for number in range(first, first + self._users)]

    def preferences(self, cluster: int, users: Sequence[str], epoch: int) -> Floats:
        state = self._recent.pop(cluster, None)
        if state is None or state.epoch > epoch:
            state = self._first_epoch(cluster)
        while state.epoch < epoch:
            self._advance(cluster, state)
        if len(self._recent) * self._users * len(self.files) > _REMEMBERED_ENTRIES:
            del self._recent[min(self._recent)]  # Clusters run in order, so it has ended.
        self._recent[cluster] = state
        first = self._first_user(cluster)
        wanted = [int(user[1:]) - first for user in users]
        if lacking := [user for user in wanted if user not in state.rows]:
            rows = self._library.preferences(state.tastes.of(np.array(lacking)))
            state.rows.update(zip(lacking, rows, strict=True))
        return np.array([state.rows[user] for user in wanted]).reshape(-1, len(self.files))

    def popularity(self, epoch: int) -> Floats:
        """The same in every epoch, since drift leaves the population's law as it is."""
        return self._popularity

    @cached_property
    def _popularity(self) -> Floats:
        random = random_stream(self._seed, "popularity")
        total = np.zeros(len(self.files))
        for _ in range(_POPULARITY_SAMPLE // _POPULARITY_BATCH):
            tastes = self._library.draw_tastes(_POPULARITY_BATCH, random)
            total += self._library.preferences(tastes).sum(axis=0)
        return total / _POPULARITY_SAMPLE

    def _first_user(self, cluster: int) -> int:
        return cluster * self._users + 1

    def _first_epoch(self, cluster: int) -> _Cluster:
        tastes = self._library.draw_tastes(self._users, random_stream(self._seed, cluster, "taste"))
        return _Cluster(1, tastes, {})

    def _advance(self, cluster: int, state: _Cluster) -> None:
        state.epoch += 1
        random = random_stream(self._seed, cluster, "drift", state.epoch)
        # Rounded at random, so that the share is right on average in small clusters too.
        count = int(self._drift * self._users + random.random())
        drifting = random.permutation(self._users)[:count]
        state.tastes.drift(drifting, random)
        for user in drifting.tolist():
            state.rows.pop(user, None)
