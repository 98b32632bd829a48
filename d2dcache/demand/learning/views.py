"""A log's views as estimators take them: in one fixed order, split in time, or user by user.

`views_of` turns a `Log` into `Views`, whose order depends on the events and the seed, but not on
the order of the log's rows. `Views.split` holds some of them out, and `Histories` groups them by
user.
"""

import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ...common.errors import InputError
from ...common.streams import random_stream
from ...planner.arrays import Flags, Floats
from ..log import Indices, Log

_Keys = NDArray[np.uint64]

_MOST_VIEWS = 10**9

_ENTRIES_AT_ONCE = 30_000
"""The size of a batch, in users x files."""


@dataclass(frozen=True, eq=False)
class Views:
    """The events of a log, with a row for each view, oldest first if there are times.

    If the views are `counted`, a row is instead a pair of a user and a file.
    """

    users: int
    """How many users the log has. Some may have no row here, and the same goes for `files`."""
    files: int
    user: Indices
    file: Indices
    weight: Floats
    timed: bool
    counted: bool = False
    """Whether a row's weight is how often its user viewed its file. Such views have no times."""

    def __len__(self) -> int:
        return len(self.user)

    def where(self, rows: Flags | Indices | slice) -> "Views":
        return replace(self, user=self.user[rows], file=self.file[rows], weight=self.weight[rows])

    def per_user(self) -> Floats:
        """(users,) how many events each user has."""
        views = self.weight if self.counted else None
        return np.bincount(self.user, views, self.users).astype(np.float64)

    def per_file(self) -> Floats:
        """(files,) each file's total weight."""
        return np.bincount(self.file, self.weight, self.files).astype(np.float64)

    def most_viewed(self, count: int, split: str) -> Indices:
        """Pick the `count` files to model, and return them in ascending order.

        Before a cut in time, the last fifth of the log counts as much again as the whole, so that
        new files get in.
        """
        views = self.per_file()
        if self.timed and split == "time":
            views += 5 * self.where(slice(len(self) * 4 // 5, None)).per_file()
        best = np.argsort(-views, kind="stable")[:count]
        return np.sort(best[views[best] > 0])

    def split(self, how: str, holdout: float, seed: int) -> tuple["Views", "Views"]:
        """Split the views into a past, and the share `holdout` that came after it.

        "time" makes one cut in the log and "per-user" one in each user's history. Without times
        there is no order to cut, so each view is held out by chance.
        """
        if not self.timed:
            held = _drawn_views(self._views, holdout, random_stream(seed, "holdout"))
            return self._with_views(self._views - held), self._with_views(held)
        if how == "time":
            cut = round(len(self) * (1 - holdout))
            return self.where(slice(cut)), self.where(slice(cut, None))
        counts = np.bincount(self.user, minlength=self.users)
        kept = np.maximum(np.rint(counts * (1 - holdout)), 1).astype(np.int32)
        is_past = np.empty(len(self), dtype=np.bool_)
        is_past[self.order_by_user()] = positions_in_groups(counts) < np.repeat(kept, counts)
        return self.where(is_past), self.where(~is_past)

    def growing(self, shares: Sequence[float], seed: int) -> Iterator["Views"]:
        """Yield the log as it was known at each of these ascending shares of its length."""
        if self.timed:
            yield from (self.where(slice(max(1, round(len(self) * share)))) for share in shares)
            return
        yield from map(self._with_views, self._known_views(shares, seed))

    def in_order_of_growth(self, shares: Sequence[float], seed: int) -> tuple["Views", list[int]]:
        """A row for each view, so ordered that each log from `growing` is a first part of them.

        It also returns the lengths of those parts. Without times, the seed orders the rest.
        """
        if self.timed:
            return self, [len(known) for known in self.growing(shares, seed)]
        random, parts, before = random_stream(seed, "order"), [], np.zeros(len(self))
        for known in self._known_views(shares, seed):
            new_views = (known - before).astype(np.int64)
            parts.append(random.permutation(np.arange(len(self)).repeat(new_views)))
            before = known
        return self.where(np.concatenate(parts)), np.cumsum(list(map(len, parts))).tolist()

    def _known_views(self, shares: Sequence[float], seed: int) -> Iterator[Floats]:
        """Without times, draw how many of each row's views are known at each share."""
        random = random_stream(seed, "growth")
        unknown, known_share = self._views.copy(), 0.0
        for share in shares:
            unknown = unknown - _drawn_views(
                unknown, (share - known_share) / (1 - known_share), random
            )
            if (unknown == self._views).all():
                unknown[0] -= 1  # An estimator needs at least one view.
            known_share = share
            yield self._views - unknown

    def order_by_user(self) -> Indices:
        """The row numbers sorted by user, with each user's in their present order."""
        # Sorting plain integers is several times faster than a stable argsort.
        keys = self.user.astype(np.int64) << 32
        keys |= np.arange(len(self))
        keys.sort()
        return keys.astype(np.int32)

    def rows_of(self, user: int) -> Indices:
        """The numbers of one user's rows, in ascending order."""
        order, starts = self._by_user
        return order[starts[user] : starts[user + 1]]

    @cached_property
    def _by_user(self) -> tuple[Indices, Indices]:
        return self.order_by_user(), _starts(np.bincount(self.user, minlength=self.users))

    @property
    def _views(self) -> Floats:
        """How many views each row stands for."""
        return self.weight if self.counted else np.ones(len(self))

    def _with_views(self, views: Floats) -> "Views":
        return (replace(self, weight=views) if self.counted else self).where(views > 0)


def starts_of_groups(sizes: Indices) -> Indices:
    """Where each of some consecutive groups starts: 0, 3 for sizes 3 and 2."""
    return (sizes.cumsum() - sizes).astype(np.int32)


def positions_in_groups(sizes: Indices) -> Indices:
    """Each member's place in its group: 0, 1, 2, 0, 1 for sizes 3 and 2."""
    return np.arange(sizes.sum(), dtype=np.int32) - starts_of_groups(sizes).repeat(sizes)


def views_of(log: Log, seed: int, whole_rows: bool = False) -> Views:
    """Put a log's events into an order that does not depend on the order of its rows.

    Events with equal times are ordered by the seed. Without times, a row of watch time is one view,
    however long. Cut into several, it would land on both sides of a split and pass for a repeat.
    `whole_rows` takes any weights that way.
    """
    if not len(log.weights):
        raise InputError("the log has no events")
    times = log.times
    if times is None or times.min() == times.max():
        if whole_rows or (log.weight_kind == "time" and not states_preferences(log)):
            order = np.lexsort((log.weights, log.file_index, log.user_index))
            return _rows(log, timed=False).where(order)
        totals = totals_of(log)
        return replace(totals, weight=_whole_views(totals.weight))
    order = np.argsort(_tie_breakers(log, times, seed))
    order = order[np.argsort(times[order], kind="stable")]
    return _rows(log, timed=True).where(order)


def totals_of(log: Log) -> Views:
    """Each user's total weight for each file, as the log states it."""
    pairs = log.user_index.astype(np.int64) * len(log.files) + log.file_index
    order = np.lexsort((log.weights, pairs))
    starts = np.flatnonzero(_starts_a_run(pairs[order]))
    totals = np.add.reduceat(log.weights[order], starts)
    return replace(_rows(log, timed=False).where(order[starts]), weight=totals, counted=True)


def states_preferences(log: Log) -> bool:
    """Whether the log gives strengths of taste, which are not a number of views."""
    return log.times is None and bool((log.weights != np.rint(log.weights)).any())


def _rows(log: Log, timed: bool) -> Views:
    sizes = len(log.users), len(log.files)
    return Views(*sizes, log.user_index, log.file_index, log.weights, timed)


def _whole_views(amounts: Floats) -> Floats:
    """Turn amounts into whole numbers of views.

    For amounts that are not counts, such as probabilities, the 10th percentile makes one view.
    """
    are_counts = (amounts == np.rint(amounts)).all()
    unit = 1.0 if are_counts else float(np.quantile(amounts, 0.1))
    views: Floats = np.maximum(np.rint(amounts / max(unit, amounts.max() / _MOST_VIEWS)), 1)
    return views


def _drawn_views(views: Floats, chance: float, random: np.random.Generator) -> Floats:
    """How many of each row's views are drawn, if each is drawn with this chance."""
    return random.binomial(views.astype(np.int64), chance).astype(np.float64)


def _tie_breakers(log: Log, times: Floats, seed: int) -> _Keys:
    """A random number for each event, which depends on the seed and on that event alone."""
    keys = _mixed(_hashes(log.users)[log.user_index] << np.uint64(32))
    keys ^= random_stream(seed, "ties").integers(2**64, dtype=np.uint64)
    keys = _mixed(keys ^ _hashes(log.files)[log.file_index])
    for values in (times, log.weights):
        keys = _mixed(keys ^ values.view(np.uint64))
    # Identical rows must part, or a day's repeats would always follow each other.
    order = np.argsort(keys)
    starts = np.flatnonzero(_starts_a_run(keys[order]))
    keys[order] += positions_in_groups(np.diff(starts, append=len(keys))).astype(np.uint64)
    return _mixed(keys)


def _hashes(ids: Sequence[str]) -> _Keys:
    checksums = (zlib.crc32(each.encode(errors="replace")) for each in ids)
    return np.fromiter(checksums, np.uint64, len(ids))


def _mixed(keys: _Keys) -> _Keys:
    """Scramble the bits of each key in place, with the SplitMix64 finaliser."""
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        keys ^= keys >> np.uint64(shift)
        keys *= np.uint64(factor)
    keys ^= keys >> np.uint64(31)
    return keys


def _starts_a_run(values: NDArray[np.int64] | _Keys) -> Flags:
    """Whether each value differs from the one before it."""
    return np.concatenate([[True], values[1:] != values[:-1]])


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
        """Group every user's views. `modelled` holds the ascending indices of the M files."""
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
        """The histories of these users alone, numbered from 0."""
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
    """Divide the users into batches whose tables of users x files stay small."""
    size = max(1, _ENTRIES_AT_ONCE // files)
    return [users[start : start + size] for start in range(0, len(users), size)]


def _starts(lengths: Indices) -> Indices:
    """Where each of some consecutive groups starts, and then where the last one ends."""
    return np.concatenate([[0], np.cumsum(lengths)])
