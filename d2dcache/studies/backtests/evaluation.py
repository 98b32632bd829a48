"""One cluster's frozen caches against its held-out requests, and a bound on what any could meet.

A frozen cache does not change, so the order of the requests does not matter here. The replay, in
which it does, is in `studies/traffic/`.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...demand.learning.views import positions_in_groups, starts_of_groups
from ...demand.log import Indices
from ...demand.sizes import Segments, Sizes
from ...mobility.scoring import ContactScorer, holdings
from ...planner import Problem
from ...planner.arrays import Caches, Floats
from ...planner.metrics import Served, served_shares
from .splits import TrainTestSplit

_MOST_REACH_ENTRIES = 20_000_000
"""Above this many requests times users, the bound takes one reach for each user."""
_ROUNDS = 24
"""How often `most_met` adjusts its prices."""
_SLOWING = 0.88
"""The factor by which each adjustment is smaller than the one before."""
_ROUNDING = 1e-9


class CacheItems:
    """The N items that a cache can hold: the M modelled files, or their segments.

    Column M of the files, and N of the items, stand for all files that are not modelled.
    """

    def __init__(
        self,
        modelled: Indices,
        files: Sequence[str],
        sizes: Sizes | None,
        segments: Segments | None,
    ) -> None:
        self.segments = segments
        self.column = np.full(len(files), len(modelled))
        """The column of each file of the log."""
        self.column[modelled] = np.arange(len(modelled))
        self.items = len(segments.ids) if segments else len(modelled)
        self.size, self.slots = np.ones(len(files)), np.ones(len(files))
        """The size of each file of the log, and the least number of slots that it takes."""
        self._part, self._counts = np.ones(self.items + 1), np.ones(len(modelled) + 1, dtype=int)
        if sizes and segments:
            self.size = np.array([sizes.by_file.get(file, segments.mean_size) for file in files])
            self.slots = np.maximum(self.size / segments.sizing.segment, 1.0)
            self._part[:-1] = segments.length / segments.size[segments.file]
            self._counts[:-1] = np.bincount(segments.file)

    def rows(self, preferences: Floats) -> Floats:
        """Turn preferences for files (..., M) into preferences for items (..., N)."""
        return self.segments.rows(preferences) if self.segments else preferences

    def parts(self, columns: Indices) -> tuple[Indices, Indices, Floats]:
        """Split files into their items.

        For each item, it returns its file's place in `columns`, its own number, and its share of
        the file.
        """
        counts = self._counts[columns]
        place = np.arange(len(columns)).repeat(counts)
        item = starts_of_groups(self._counts)[columns][place] + positions_in_groups(counts)
        return place, item, self._part[item]


@dataclass(frozen=True, eq=False)
class Requests:
    """One user's R held-out requests."""

    file: Indices
    """Each request's file, by its number in the log."""
    share: Floats
    """Each request's share of the user's requests, or of their bytes."""
    time: Floats | None
    """Each request's time, if they are scored at their own times. If not, a file comes once."""


class HeldOut:
    """The held-out requests, user by user."""

    def __init__(self, split: TrainTestSplit, library: CacheItems, keep_times: bool) -> None:
        self._later, self._library = split.later, library
        self._times = split.later_times if keep_times else None

    def of(self, users: Sequence[int]) -> list[Requests]:
        return [self._of(self._later.rows_of(user)) for user in users]

    def _of(self, rows: Indices) -> Requests:
        file, weight = self._later.file[rows], self._later.weight[rows]
        if self._times is None:
            file, place = np.unique(file, return_inverse=True)
            weight = np.bincount(place, weight).astype(np.float64)
        amount = weight * self._library.size[file]
        times = None if self._times is None else self._times[rows]
        return Requests(file, amount / amount.sum(), times)


class Evaluation:
    """Scores caches on one cluster's held-out requests.

    Without a trace it uses the model's formulas on the problem's links. With one it uses `scorer`,
    whose first deadline is the chosen one.
    """

    def __init__(
        self,
        problem: Problem,
        library: CacheItems,
        asked: Sequence[Requests],
        scorer: ContactScorer | None,
    ) -> None:
        self._problem, self._library, self._scorer = problem, library, scorer
        self.asked = {
            row: each
            for row, each in enumerate(asked)
            if problem.active[row]
            and len(each.file)
            # A request without a time of its own needs some present time to fall in.
            and (not scorer or each.time is not None or scorer.by_person[row].present_s)
        }
        self.scored = np.array(list(self.asked), dtype=np.intp)
        self._items = {}
        truth = np.zeros((problem.users, library.items + 1))
        for row, each in self.asked.items():
            request, item, part = library.parts(library.column[each.file])
            share = each.share[request] * part
            self._items[row] = item, share, None if each.time is None else each.time[request]
            np.add.at(truth[row], item, share)
        self._truth = replace(problem, preferences=truth[:, :-1])

    def serve(self, caches: Caches) -> tuple[Served, Floats]:
        """Who meets each user's requests, and the weighted requests met by each deadline."""
        if not self._scorer:
            return served_shares(self._truth, caches), np.empty(0)
        held = holdings(caches, self._library.items)
        own, hits = np.zeros(len(held)), np.zeros((len(self._scorer.deadlines_s), len(held)))
        for row, (item, share, time) in self._items.items():
            own[row] = share[held[row, item]].sum()
            hits[:, row] = self._scorer.met(row, held, item, time) @ share
        return Served(own, hits[0]), hits @ self._problem.shares

    @property
    def demand(self) -> float:
        """The weighted requests of the users who are scored."""
        return float(self._problem.shares[self.scored].sum())

    def hindsight(self) -> float:
        """The most weighted requests that any plan could meet."""
        if not self.asked:
            return 0.0
        library, shares = self._library, self._problem.shares
        weight = np.concatenate([each.share * shares[row] for row, each in self.asked.items()])
        asked = np.concatenate([each.file for each in self.asked.values()])
        files, file = np.unique(asked, return_inverse=True)
        is_large = len(weight) * self._problem.users > _MOST_REACH_ENTRIES
        reaches, kinds, count = [], [], 0
        for row, each in self.asked.items():
            reach = self._reach(row, each)
            # A user's best reach at any request is no worse than at each: looser, but still true.
            reaches.append(reach.max(axis=0, keepdims=True) if is_large else reach)
            kinds.append(count + np.arange(len(each.file)) % len(reaches[-1]))
            count += len(reaches[-1])
        slots, room = library.slots[files], self._problem.rules.cache_size
        return most_met(weight, file, np.concatenate(kinds), np.vstack(reaches), slots, room)

    def _reach(self, row: int, asked: Requests) -> Floats:
        """Each member's chance to serve this user, by request or in one row for all."""
        if self._scorer:
            return self._scorer.reach(row, asked.time)
        users = self._problem.users
        reach = np.broadcast_to(self._problem.links, (users, users))[[row]]
        reach[0, row] = 1.0
        return reach


def most_met(
    weight: Floats, file: Indices, kind: Indices, reach: Floats, slots: Floats, cache_size: int
) -> float:
    """An upper bound on the weight of the requests that any plan could meet, even with hindsight.

    Request r is for `file[r]`, and user l could serve it with the chance `reach[kind[r], l]`.
    `slots` is what each file takes of a cache: 1 or more. A cache may hold part of a file.

    A request is met with a chance of at most min(1, c), where c sums the reach of the file's
    holders. For any price p from 0 to 1 that is at most (1 - p) + p c, and then each holder's best
    cache is a knapsack of its own. So any prices give a true bound, and a few rounds of adjusting
    them give a useful one.
    """
    from scipy.sparse import csr_array

    by_file = np.argsort(file, kind="stable")
    weight, file, kind = weight[by_file], file[by_file], kind[by_file]
    starts = np.searchsorted(file, np.arange(len(slots) + 1))
    totals = np.bincount(file, weight, len(slots)).astype(np.float64)[None]
    lowest = float((totals * _packed(totals, slots, cache_size * reach.shape[1])).sum())
    price, step = np.ones(len(weight)), 1.0
    for _ in range(_ROUNDS):
        priced = csr_array((weight * price, kind, starts), (len(slots), len(reach)))
        worth = np.asarray(priced @ reach).T
        held = _packed(worth, slots, cache_size)
        lowest = min(lowest, float((weight * (1 - price)).sum() + (worth * held).sum()))
        cover, cached = np.zeros(len(weight)), held.sum(axis=0)[file] > 0
        cover[cached] = np.einsum("rk,rk->r", reach[kind[cached]], held.T[file[cached]])
        price = np.minimum(price * (1 + step) ** np.clip(1 - cover, -1, 1), 1.0)
        step *= _SLOWING
    return lowest * (1 + _ROUNDING)


def _packed(worth: Floats, slots: Floats, room: int) -> Floats:
    """The part of each file that a best use of `room` slots holds, for each row of worths."""
    most, rows = min(room, len(slots)), np.arange(len(worth))[:, None]
    cost = np.ascontiguousarray(worth / -slots)
    best = np.argpartition(cost, most - 1, axis=1)[:, :most]
    best = best[rows, np.argsort(cost[rows, best], axis=1)]
    left = room - (np.cumsum(slots[best], axis=1) - slots[best])
    held = np.zeros_like(worth)
    held[rows, best] = np.clip(left / slots[best], 0, 1)
    return held
