"""One cluster's plans against its held-out requests. Nowhere else do the two meet."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...mobility.replay import Replay, holdings
from ...planner import Problem
from ...planner.arrays import Caches, Floats
from ...planner.metrics import Served, served_shares
from .hindsight import most_met
from .requests import CacheItems, Requests

_MOST_REACH_ENTRIES = 20_000_000


class Evaluation:
    """By the formulas for the problem's links, or by a `replay` whose first deadline counts."""

    def __init__(
        self,
        problem: Problem,
        library: CacheItems,
        asked: Sequence[Requests],
        replay: Replay | None,
    ) -> None:
        self._problem, self._library, self._replay = problem, library, replay
        self.asked = {
            row: each
            for row, each in enumerate(asked)
            if problem.active[row]
            and len(each.file)
            # A request without a time of its own needs some present time to fall in.
            and (not replay or each.time is not None or replay.by_person[row].present_s)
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
        """Also returns (D,) the weighted requests that are met by each deadline of a replay."""
        if not self._replay:
            return served_shares(self._truth, caches), np.empty(0)
        held = holdings(caches, self._library.items)
        own, hits = np.zeros(len(held)), np.zeros((len(self._replay.deadlines_s), len(held)))
        for row, (item, share, time) in self._items.items():
            own[row] = share[held[row, item]].sum()
            hits[:, row] = self._replay.met(row, held, item, time) @ share
        return Served(own, hits[0]), hits @ self._problem.shares

    @property
    def demand(self) -> float:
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
        slots, room = library.slots[library.column[files]], self._problem.rules.cache_size
        return most_met(weight, file, np.concatenate(kinds), np.vstack(reaches), slots, room)

    def _reach(self, row: int, asked: Requests) -> Floats:
        if self._replay:
            return self._replay.reach(row, asked.time)
        users = self._problem.users
        reach = np.broadcast_to(self._problem.links, (users, users))[[row]]
        reach[0, row] = 1.0
        return reach
