"""Preferences that the caller gives as an array."""

from collections.abc import Collection, Iterable, Sequence
from copy import copy
from hashlib import sha256
from typing import Any, NamedTuple

import numpy as np

from ...common.errors import InputError
from ...demand.log import indices_of
from ...demand.membership import Member
from ...demand.reading import read_log
from ...planner.arrays import Floats
from ...planner.settings import checked_amounts
from ...tables.sources import is_frame
from .scenario import Scenario


class Weights(NamedTuple):
    """A caller's preferences, of any scale, with the ids of their rows and columns if known."""

    values: Floats
    """The weights, as users x files or as epochs x users x files."""
    users: Sequence[str] = ()
    files: Sequence[str] = ()
    """The ids of the columns. Where ids are empty, rows and columns go by their numbers."""

    @property
    def digest(self) -> str:
        labels = repr((self.values.shape, list(self.users), list(self.files))).encode()
        return sha256(labels + self.values.tobytes()).hexdigest()

    @classmethod
    def of(cls, preferences: Any) -> "Weights":
        """Check and convert an array, or a data frame that is read like a log."""
        if not is_frame(preferences):
            return cls(checked_amounts("preferences", preferences))
        log = read_log(preferences)
        values = np.zeros((len(log.users), len(log.files)))
        np.add.at(values, (log.user_index, log.file_index), log.weights)
        # A matrix keeps its own order, since consecutive rows form a cluster.
        users = _in_order(log.users, getattr(preferences, "index", range(len(log.users))))
        files = _in_order(log.files, getattr(preferences, "columns", ()))
        places = np.ix_(indices_of(users, log.users), indices_of(files, log.files))
        return cls(np.ascontiguousarray(values[places]), users, files)


def _in_order(ids: Sequence[str], labels: Iterable[object]) -> Sequence[str]:
    """Put the sorted `ids` in the order of `labels`, if the labels are those same ids."""
    texts = [str(label) for label in labels]
    return texts if sorted(texts) == list(ids) else ids


class ArrayPreferences:
    """A `PreferenceSource` made from a caller's array, in which consecutive rows form a cluster."""

    def __init__(self, scenario: Scenario, given: Weights) -> None:
        weights = given.values
        if weights.ndim == 2:
            weights = weights[None]
        elif weights.ndim != 3 or len(weights) != scenario.epochs:
            raise InputError(
                f"preferences must be users x files, or {scenario.epochs} epochs x users x files, "
                f"not of shape {weights.shape}"
            )
        clusters, rows = scenario.clusters or 1, weights.shape[1]
        users = scenario.users + scenario.spare if scenario.users else rows // clusters
        if users * clusters != rows or users <= scenario.spare:
            raise InputError(
                f"{rows} rows of preferences do not make {clusters} clusters of {users} users"
            )
        totals = weights.sum(axis=2, keepdims=True)
        if not totals.all():
            row = np.argwhere(totals == 0)[0][1]
            raise InputError(f"row {row} of the preferences is all zeros")
        self._ids = given.users or list(map(str, range(rows)))
        self._row_of = {user: row for row, user in enumerate(self._ids)}
        files = given.files or list(map(str, range(weights.shape[2])))
        columns = sorted(range(len(files)), key=files.__getitem__)
        self.files = sorted(files)
        self._rows_by_epoch: Floats = (weights / totals)[:, :, columns]
        self._popularity: Floats = self._rows_by_epoch.mean(axis=1)
        self._users = users

    def members(self, cluster: int) -> Sequence[Member]:
        first = cluster * self._users
        return [Member(user) for user in self._ids[first : first + self._users]]

    def preferences(self, cluster: int, users: Sequence[str], epoch: int) -> Floats:
        return self._rows_by_epoch[self._index(epoch), [self._row_of[user] for user in users]]

    def popularity(self, epoch: int) -> Floats:
        return np.asarray(self._popularity[self._index(epoch)])

    def only(self, users: Collection[str]) -> "ArrayPreferences":
        kept, narrowed = [user for user in users if user in self._row_of], copy(self)
        narrowed._rows_by_epoch = self._rows_by_epoch[:, [self._row_of[user] for user in kept]]
        narrowed._row_of = {user: row for row, user in enumerate(kept)}
        return narrowed

    def _index(self, epoch: int) -> int:
        return min(epoch, len(self._rows_by_epoch)) - 1
