"""`cluster-lru` and `cluster-lfu`: the rules that treat all nearby caches as one pool.

They see every cache without a message, and the popularity of every file at all times. No phone
could, so they are not written as policies. *Nearby* are the asker and those in its reach.
"""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from ...agents.cache import SLACK, FileRequest
from ...agents.player import Holders
from ...agents.totals import TrafficTotals
from ...demand.log import Indices
from .clusters import ReplayedCluster

Copy = tuple[str, int]
"""A user, and a file that it holds by its number in the log."""


class PooledCaches:
    """One cluster's caches under a yardstick.

    Only a miss adds a copy. It goes to a nearby device with room, or else to the one with the worst
    copy. A file that the cluster holds twice is worse than any only copy. After that, the less
    popular is worse if popularity counts, and then the one that was used longer ago.
    A device at its upload limit neither serves nor gives a file away.
    """

    def __init__(self, cluster: ReplayedCluster, by_popularity: bool) -> None:
        self._timeline, self._by_popularity = cluster.timeline, by_popularity
        self._copies: dict[Copy, None] = {}
        """All copies, the one used longest ago first."""
        self._counts = Counter[int]()
        self._capacity = {user: each * SLACK for user, each in cluster.capacities.items()}
        self._upload_limits = {user: each * SLACK for user, each in cluster.upload_limits.items()}
        self._room, self._upload_room = dict(self._capacity), dict(self._upload_limits)
        for row, file in cluster.start:
            self._add((cluster.ids[row], file))

    def renew_upload_limits(self) -> None:
        self._upload_room = dict(self._upload_limits)

    def serve(
        self, requests: Sequence[FileRequest], positions: Indices, totals: TrafficTotals
    ) -> Holders:
        """Meet these requests, which stand at these positions of the timeline."""
        files, holders = self._timeline.views.file[positions].tolist(), Holders()
        for request, file, position in zip(requests, files, positions.tolist(), strict=True):
            user, size, holder = request.user, request.size, None
            nearby = [user, *sorted(request.reach)]
            if self._counts[file]:
                held = (each for each in nearby if (each, file) in self._copies)
                holder = next((n for n in held if n == user or size <= self._upload_room[n]), None)
            if holder is None:
                totals.downloads += size
                takers = nearby if size <= self._upload_room[user] else [user]
                if self._store(file, takers, position) not in (user, None):
                    totals.add_transfer(user, size)
                    self._upload_room[user] -= size
            else:
                self._copies[holder, file] = self._copies.pop((holder, file))
                if holder == user:
                    totals.own_hits += size
                else:
                    totals.neighbour_hits += size
                    totals.add_transfer(holder, size)
                    self._upload_room[holder] -= size
            totals.asked += size
            holders.append(holder)
        totals.requests += len(holders)
        return holders

    def _store(self, file: int, nearby: list[str], position: int) -> str | None:
        """Find a place for a missed file. Returns the user who keeps it, if any does."""
        size = self._timeline.size.item(file)
        if not (nearby := [user for user in nearby if size <= self._capacity[user]]):
            return None
        taker = next((user for user in nearby if self._room[user] >= size), None)
        if taker is None:
            users = set(nearby)
            victims = [self._worst([copy for copy in self._copies if copy[0] in users], position)]
            taker = victims[0][0]
            while self._room[taker] + sum(self._timeline.size.item(f) for _, f in victims) < size:
                own = [copy for copy in self._copies if copy[0] == taker and copy not in victims]
                victims.append(self._worst(own, position))
            if self._by_popularity:
                only_copies = [victim for _, victim in victims if self._counts[victim] == 1]
                if self._recent([file, *only_copies], position).argmax() > 0:
                    return None
            for victim in victims:
                self._drop(victim)
        self._add((taker, file))
        return taker

    def _worst(self, copies: list[Copy], position: int) -> Copy:
        """The worst of some copies, which are in their order of use."""
        counts = self._counts
        copies = [copy for copy in copies if counts[copy[1]] > 1] or copies
        if not self._by_popularity:
            return copies[0]
        return copies[int(self._recent([file for _, file in copies], position).argmin())]

    def _recent(self, files: list[int], position: int) -> Indices:
        return self._timeline.recent_counts_at(np.array(files), position)

    def _add(self, copy: Copy) -> None:
        self._copies[copy] = None
        self._counts[copy[1]] += 1
        self._room[copy[0]] -= self._timeline.size.item(copy[1])

    def _drop(self, copy: Copy) -> None:
        del self._copies[copy]
        self._counts[copy[1]] -= 1
        self._room[copy[0]] += self._timeline.size.item(copy[1])
