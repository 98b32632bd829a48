"""The rules that real caches use, replayed by one compiled loop, and Belady's bound on them all.

None of them prefetches or passes a file. A full cache drops files before it takes a new one, and
ties go against the least recently used.
"""

import heapq
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...common.compiler import helper, kernel
from ...demand.log import Indices
from ...planner.arrays import Flags, Floats
from .requests import SLACK, ReplayedCluster

_OLDEST, _LEAST_ASKED_BY_USER, _LEAST_ASKED_LATELY, _ANY = range(4)


class CacheRule(NamedTuple):
    drops: int
    is_shared: bool = False
    """It keeps only what the base station sent, and serving a neighbour counts as a use."""
    notes_uses: bool = True


RULES = {
    "lru": CacheRule(_OLDEST),
    "fifo": CacheRule(_OLDEST, notes_uses=False),
    "lfu": CacheRule(_LEAST_ASKED_BY_USER),
    "random": CacheRule(_ANY),
    "shared-lru": CacheRule(_OLDEST, is_shared=True),
    "shared-lfu": CacheRule(_LEAST_ASKED_LATELY, is_shared=True),
}


class RequestArrays(NamedTuple):
    """A cluster as the loop sees it, with its F files numbered from 0. See `ReplayedCluster`."""

    row: Indices
    file: Indices
    position: Indices
    first: int
    reach: Flags
    draws: Floats
    """(R,) uniform numbers, for the rule that drops any file."""
    size: Floats
    room: float
    first_key: Indices
    """(F,) where each file's requests begin among the timeline's `keys`."""
    keys: NDArray[np.int64]
    window: int

    @classmethod
    def of(cls, cluster: ReplayedCluster) -> "RequestArrays":
        timeline = cluster.timeline
        files, file = np.unique(cluster.file, return_inverse=True)
        return cls(
            row=cluster.row,
            file=file,
            position=cluster.position,
            first=cluster.first,
            reach=cluster.reach,
            draws=cluster.stream("random").random(len(file)),
            size=timeline.size[files],
            room=timeline.capacity * SLACK,
            first_key=files * len(timeline.times),
            keys=timeline.keys,
            window=timeline.window,
        )


@kernel(effort=lambda requests, _: 1e-5 * len(requests.row))
def replay_rule(requests: RequestArrays, rule: CacheRule) -> Flags:
    """(R - first,) which requests a cache met. Before the cut all follow `lru`, to start alike."""
    files, users = len(requests.size), requests.reach.shape[1]
    # Each cache is a ring of files from the oldest to the newest, closed by the number `files`.
    older = np.full((files + 1, users), files, np.int32)
    newer = np.full((files + 1, users), files, np.int32)
    held, asked = np.zeros((files, users), np.bool_), np.zeros((files, users), np.int32)
    used, count = np.zeros(users), np.zeros(users, np.int64)
    hits = np.zeros(len(requests.reach), np.bool_)
    for index in range(len(requests.row)):
        user, file, replayed = requests.row[index], requests.file[index], index - requests.first
        asked[file, user] += 1
        holder = user if held[file, user] else -1
        if replayed >= 0:
            for other in range(users if holder < 0 else 0):
                if held[file, other] and requests.reach[replayed, other]:
                    holder = other
                    break
            hits[replayed] = holder >= 0
        if holder == user or (holder >= 0 and rule.is_shared):
            if rule.notes_uses or replayed < 0:
                _unlink(older, newer, holder, file)
                _append(older, newer, holder, file)
        elif requests.size[file] <= requests.room:
            while count[user] and used[user] + requests.size[file] > requests.room:
                victim = newer[files, user]
                if replayed >= 0 and rule.drops != _OLDEST:
                    victim = _victim(requests, rule, index, newer, asked, count[user])
                _unlink(older, newer, user, victim)
                held[victim, user] = False
                used[user] -= requests.size[victim]
                count[user] -= 1
            _append(older, newer, user, file)
            held[file, user] = True
            used[user] += requests.size[file]
            count[user] += 1
    return hits


@helper
def _victim(
    requests: RequestArrays, rule: CacheRule, index: int, newer: Indices, asked: Indices, count: int
) -> int:
    user, until = requests.row[index], requests.position[index] + 1
    file = victim = int(newer[-1, user])
    lowest = np.inf
    for place in range(count):
        if rule.drops == _ANY:
            score = abs(place - int(requests.draws[index] * count))
        elif rule.drops == _LEAST_ASKED_BY_USER:
            score = asked[file, user]
        else:
            keys, first = requests.keys, requests.first_key[file]
            since = max(until - requests.window, 0)
            score = np.searchsorted(keys, first + until) - np.searchsorted(keys, first + since)
        if score < lowest:
            victim, lowest = file, score
        file = int(newer[file, user])
    return victim


@helper
def _unlink(older: Indices, newer: Indices, user: int, file: int) -> None:
    newer[older[file, user], user] = newer[file, user]
    older[newer[file, user], user] = older[file, user]


@helper
def _append(older: Indices, newer: Indices, user: int, file: int) -> None:
    end = len(older) - 1
    older[file, user], newer[file, user] = older[end, user], end
    newer[older[end, user], user] = file
    older[end, user] = file


def fewest_downloads(cluster: ReplayedCluster) -> float:
    """Belady's rule, on one cache as large as all together: drop what is needed last.

    It may keep part of a file, which makes it a true bound with sizes too. Prefetching cannot beat
    it, because fetching a file early never saves a download.
    """
    files, size = cluster.file[cluster.first :].tolist(), cluster.timeline.size
    never, upcoming, next_use = len(files), dict[int, int](), []
    for index in reversed(range(len(files))):
        next_use.append(upcoming.get(files[index], never))
        upcoming[files[index]] = index
    held = {file: float(size[file]) for cache in cluster.start for file in cache}
    # An entry whose time has passed sinks below all others, so it need not be removed.
    last_needed = sorted((-upcoming.get(file, never), file) for file in held)
    excess, sent = sum(held.values()) - cluster.timeline.capacity * len(cluster.members), 0.0
    for file, whole in zip(files, size[files].tolist(), strict=True):
        lacking, held[file] = whole - held.get(file, 0.0), whole
        sent, excess = sent + lacking, excess + lacking
        heapq.heappush(last_needed, (-next_use.pop(), file))
        while excess > 0:
            victim = last_needed[0][1]
            dropped = min(excess, held[victim])
            held[victim], excess = held[victim] - dropped, excess - dropped
            if not held[victim]:
                heapq.heappop(last_needed)
    return sent
