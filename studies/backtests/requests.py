"""The library that plans choose from, and the held-out requests in its terms."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...demand.learning.views import positions_in_groups, starts_of_groups
from ...demand.log import Indices
from ...demand.sizes import Segments
from ...planner.arrays import Floats
from .splits import TrainTestSplit


class CacheItems:
    """The N items that a cache can hold: the M modelled files, or their segments.

    Column M of the files, and N of the items, stand for all files that are not modelled.
    """

    def __init__(self, modelled: Indices, files: int, segments: Segments | None) -> None:
        self.segments = segments
        self.column = np.full(files, len(modelled))
        """Of each file of the log."""
        self.column[modelled] = np.arange(len(modelled))
        whole = np.ones(len(modelled))
        self.items = len(segments.ids) if segments else len(modelled)
        self.size = np.append(segments.size if segments else whole, 1.0)
        """(M + 1,) over the mean size."""
        in_slots = segments.mean_size / segments.sizing.segment if segments else 1.0
        self.slots = np.maximum(self.size * in_slots, 1.0)
        """(M + 1,) what each file takes of a cache, at least."""
        self._length = np.append(segments.length if segments else whole, 1.0)
        self._counts = np.append(np.bincount(segments.file) if segments else whole, 1).astype(int)

    def rows(self, preferences: Floats) -> Floats:
        """From (..., M) to (..., N)."""
        return self.segments.rows(preferences) if self.segments else preferences

    def parts(self, columns: Indices) -> tuple[Indices, Indices, Floats]:
        """For each item of these files: its file's place among them, itself, and its part of it."""
        counts = self._counts[columns]
        place = np.arange(len(columns)).repeat(counts)
        item = starts_of_groups(self._counts)[columns][place] + positions_in_groups(counts)
        return place, item, self._length[item] / self.size[columns][place]


@dataclass(frozen=True, eq=False)
class Requests:
    """One user's R held-out requests."""

    file: Indices
    """Among the log's."""
    share: Floats
    """Of the user's requests, or of their bytes."""
    time: Floats | None
    """None unless they are replayed at their own times. Then a file may come several times."""


class HeldOut:
    def __init__(self, split: TrainTestSplit, library: CacheItems, keep_times: bool) -> None:
        self._later, self._library = split.later, library
        self._times = split.later_times if keep_times else None
        self._order = self._later.order_by_user()
        counts = np.bincount(self._later.user, minlength=self._later.users)
        self._starts = np.append(0, counts.cumsum())

    def of(self, users: Sequence[int]) -> list[Requests]:
        return [self._of(self._order[slice(*self._starts[user : user + 2])]) for user in users]

    def _of(self, rows: Indices) -> Requests:
        file, weight = self._later.file[rows], self._later.weight[rows]
        if self._times is None:
            file, place = np.unique(file, return_inverse=True)
            weight = np.bincount(place, weight).astype(np.float64)
        amount = weight * self._library.size[self._library.column[file]]
        times = None if self._times is None else self._times[rows]
        return Requests(file, amount / amount.sum(), times)
