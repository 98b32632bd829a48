"""What some users have watched, user by user: all that an estimator knows about a person."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ...planner.arrays import Floats
from .views import Indices, Views, positions_in_groups

_ENTRIES_AT_ONCE = 30_000


@dataclass(frozen=True, eq=False)
class Histories:
    """The E events of U users over M modelled files, each user's together and oldest first."""

    files: int
    timed: bool
    counted: bool
    starts: Indices
    """(U + 1,) where each user's events begin."""
    column: Indices
    """(E,) the file's place among the modelled ones, or M for any other file."""
    weight: Floats
    clock: NDArray[np.float32]
    """(E,) the share of the whole log's events that came earlier."""

    @classmethod
    def of(cls, views: Views, modelled: Indices) -> "Histories":
        """Of every user, with `modelled` the ascending indices of the M files."""
        columns = np.full(views.files, len(modelled), dtype=np.int32)
        columns[modelled] = np.arange(len(modelled))
        order = views.order_by_user()
        return cls(
            files=len(modelled),
            timed=views.timed,
            counted=views.counted,
            starts=_starts(np.bincount(views.user, minlength=views.users)),
            column=columns[views.file[order]],
            weight=views.weight[order],
            clock=(order / max(len(views), 1)).astype(np.float32),
        )

    def __len__(self) -> int:
        return len(self.starts) - 1

    @cached_property
    def lengths(self) -> Indices:
        return np.diff(self.starts)

    @cached_property
    def owner(self) -> Indices:
        """(E,) whose event each one is."""
        return np.repeat(np.arange(len(self)), self.lengths)

    @cached_property
    def age(self) -> Indices:
        """(E,) how many of the same user's events came later."""
        return self.lengths[self.owner] - 1 - positions_in_groups(self.lengths)

    @property
    def views(self) -> Floats:
        """(E,) how many views each row stands for."""
        return self.weight if self.counted else np.ones(len(self.weight))

    @cached_property
    def pairs(self) -> tuple[Indices, Indices, Floats]:
        """The user, column and views of each pair of a user and a modelled file it has watched."""
        inside = self.column < self.files
        cells = self.owner[inside] * self.files + self.column[inside]
        cells, pair = np.unique(cells, return_inverse=True)
        views = np.bincount(pair, self.views[inside]).astype(np.float64)
        return cells // self.files, cells % self.files, views

    def take(self, users: Indices) -> "Histories":
        lengths = self.starts[users + 1] - self.starts[users]
        rows = np.repeat(self.starts[users], lengths) + positions_in_groups(lengths)
        events = self.column[rows], self.weight[rows], self.clock[rows]
        return Histories(self.files, self.timed, self.counted, _starts(lengths), *events)

    def table(self, amounts: Floats) -> Floats:
        """(U, M + 1) the sum of each user's `amounts` by column."""
        width = self.files + 1
        sums = np.bincount(self.owner * width + self.column, amounts, len(self) * width)
        return sums.astype(np.float64).reshape(len(self), width)


def batches(users: Indices, files: int) -> list[Indices]:
    """Groups whose tables stay small."""
    size = max(1, _ENTRIES_AT_ONCE // files)
    return [users[start : start + size] for start in range(0, len(users), size)]


def _starts(lengths: Indices) -> Indices:
    return np.concatenate([[0], np.cumsum(lengths)])
