"""The nine rules that `adaptive` is compared with, replayed by one compiled loop.

No rule prefetches, and none knows a plan. Six of them change only the asker's cache. The other
three cooperate: after a miss, any nearby device may take the file, where "nearby" is the asker and
those in its reach. A full cache drops files before it takes a new one, and of two that tie it
drops the one used longer ago. docs/traffic.md describes each rule.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from xxhash import xxh3_64_intdigest

from ...agents.cache import SLACK
from ...common.compiler import helper, kernel
from ...demand.log import Indices
from ...planner.arrays import Flags, Floats
from .requests import NOBODY, Outcome, ReplayedCluster

_OLDEST, _LEAST_ASKED_BY_USER, _LEAST_POPULAR, _ANY = range(4)
"""The values of `CacheRule.drops`. The oldest file is the one whose last noted use is earliest."""
_ASKER, _HIGHEST_HASH, _WORST_COPY = range(3)
"""The values of `CacheRule.taker`: the asker, the device whose id has the highest hash with the
file's, or one with room and else the one that holds the lowest-ranking copy (`_worst_copy`)."""
_PRIME = 2**31 - 1
_ONLY_COPY = 2**62
"""Added to the rank of a file's only copy in the cluster, so that all second copies go first."""


class CacheRule(NamedTuple):
    """The choices in which the rules differ."""

    drops: int
    """Which file a full cache drops."""
    is_shared: bool = False
    """Whether only a miss adds a copy, and serving a neighbour counts as a use."""
    notes_uses: bool = True
    """Whether a use makes a copy the newest again."""
    taker: int = _ASKER
    """Which nearby device takes a missed file."""


RULES = {
    "lru": CacheRule(_OLDEST),
    "fifo": CacheRule(_OLDEST, notes_uses=False),
    "lfu": CacheRule(_LEAST_ASKED_BY_USER),
    "random": CacheRule(_ANY),
    "shared-lru": CacheRule(_OLDEST, is_shared=True),
    "shared-lfu": CacheRule(_LEAST_POPULAR, is_shared=True),
    "hashed-lru": CacheRule(_OLDEST, is_shared=True, taker=_HIGHEST_HASH),
    "cluster-lru": CacheRule(_OLDEST, is_shared=True, taker=_WORST_COPY),
    "cluster-lfu": CacheRule(_LEAST_POPULAR, is_shared=True, taker=_WORST_COPY),
}


def play_rules(cluster: ReplayedCluster, names: Iterable[str]) -> dict[str, Outcome]:
    """Replay a cluster under each of the named rules."""
    requests, outcomes = RequestArrays.of(cluster), {}
    askers, sizes = cluster.row[cluster.first :], cluster.replayed_sizes
    for name in names:
        holders, passes = replay_rule(requests, RULES[name])
        passed = np.bincount(askers, sizes * passes, len(cluster.members)).astype(np.float64)
        outcomes[name] = Outcome(holders, passed)
    return outcomes


class RequestArrays(NamedTuple):
    """A `ReplayedCluster` as the compiled loop sees it, with its F files numbered from 0."""

    row: Indices
    file: Indices
    position: Indices
    first: int
    reach: Flags
    draws: Floats
    """(R,) uniform numbers, for the rule that drops any file."""
    size: Floats
    room: float
    """The capacity of a cache."""
    user_hash: Indices
    file_hash: Indices
    log_file: Indices
    """(F,) each file's number in the whole log."""
    log_requests: Indices
    """(N,) the file of every request in the whole log, from which popularity is counted."""
    log_files: int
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
            user_hash=_hashes(cluster.ids),
            file_hash=_hashes([timeline.file_ids[each] for each in files.tolist()]),
            log_file=files,
            log_requests=timeline.views.file,
            log_files=len(timeline.size),
            window=timeline.window,
        )


def _hashes(ids: list[str]) -> Indices:
    """A number from 1 to the prime for each id. A pair's hash is their product, modulo it."""
    digests = (xxh3_64_intdigest(each.encode(errors="surrogatepass")) for each in ids)
    return np.array([1 + digest % (_PRIME - 1) for digest in digests], dtype=np.int64)


class RuleCaches(NamedTuple):
    """The K caches during the loop.

    Each is a doubly linked ring of its files in the order of use. The (F + 1, K) arrays `older` and
    `newer` give the files on either side of each file. The extra entry F closes the ring, so
    `newer[F]` is the oldest file and `older[F]` the newest.
    """

    older: Indices
    newer: Indices
    last_use: Indices
    """(F, K) the request at which each copy was last used, or -1 where there is no copy."""
    copies: Indices
    """(F,) how many caches hold each file."""
    used: Floats
    """(K,) the total size of the files in each cache."""
    file_count: Indices
    asked: Indices
    """(F, K) how often each user has asked for each file."""
    recent: Indices
    """How often each file of the whole log is among its recent requests."""


def _plain_seconds(requests: RequestArrays, _: CacheRule) -> float:
    """Roughly how long the loop takes as plain Python, which decides whether it is compiled."""
    members: int = requests.reach.shape[1]
    return 2e-5 * len(requests.row) * members + 3e-7 * len(requests.log_requests)


@kernel(effort=_plain_seconds)
def replay_rule(requests: RequestArrays, rule: CacheRule) -> tuple[Indices, Flags]:
    """Play a cluster's requests under one rule.

    For each replayed request, it returns the row of the holder or NOBODY, and whether a pass
    followed. Before the cut every rule acts as `lru`, so that all start from the same caches.
    """
    files, users = len(requests.size), requests.reach.shape[1]
    caches = RuleCaches(
        np.full((files + 1, users), files, np.int32),
        np.full((files + 1, users), files, np.int32),
        np.full((files, users), -1, np.int32),
        np.zeros(files, np.int32),
        np.zeros(users),
        np.zeros(users, np.int64),
        np.zeros((files, users), np.int32),
        np.zeros(requests.log_files if rule.drops == _LEAST_POPULAR else 0, np.int32),
    )
    holders = np.full(len(requests.reach), NOBODY, np.int32)
    passes = np.zeros(len(requests.reach), np.bool_)
    counted_from = counted_until = 0
    for index in range(len(requests.row)):
        user, file, replayed = requests.row[index], requests.file[index], index - requests.first
        caches.asked[file, user] += 1
        holder = user if caches.last_use[file, user] >= 0 else NOBODY
        if replayed >= 0:
            for other in range(users if holder == NOBODY and caches.copies[file] else 0):
                if caches.last_use[file, other] >= 0 and requests.reach[replayed, other]:
                    holder = other
                    break
            holders[replayed] = holder
        if holder == user or (holder != NOBODY and rule.is_shared):
            if rule.notes_uses or replayed < 0:
                _unlink(caches, holder, file)
                _append(caches, holder, file, index)
        elif requests.size[file] <= requests.room:
            taker = user
            if replayed >= 0:
                if rule.drops == _LEAST_POPULAR:
                    counted_from, counted_until = _count_recent(
                        requests, caches, counted_from, counted_until, index
                    )
                if rule.taker != _ASKER:
                    taker = _taker(requests, caches, rule, index)
                    passes[replayed] = taker != user and taker != NOBODY
            if taker != NOBODY:
                _store(requests, caches, rule, index, taker)
    return holders, passes


@helper
def _count_recent(
    requests: RequestArrays, caches: RuleCaches, since: int, until: int, index: int
) -> tuple[int, int]:
    """Move the window of recent requests on from [since, until), to end with this request."""
    new_until = requests.position[index] + 1
    new_since = max(new_until - requests.window, 0)
    for position in range(since, min(until, new_since)):
        caches.recent[requests.log_requests[position]] -= 1
    for position in range(max(until, new_since), new_until):
        caches.recent[requests.log_requests[position]] += 1
    return new_since, new_until


@helper
def _taker(requests: RequestArrays, caches: RuleCaches, rule: CacheRule, index: int) -> int:
    """The nearby device that takes the missed file under a rule that cooperates, or NOBODY."""
    user, file = requests.row[index], requests.file[index]
    reach, room = requests.reach[index - requests.first], requests.room - requests.size[file]
    if rule.taker == _WORST_COPY:
        if caches.used[user] <= room:
            return int(user)
        for other in range(len(reach)):
            if reach[other] and caches.used[other] <= room:
                return other
    taker, lowest = NOBODY, 0
    for other in range(len(reach)):
        if other == user or reach[other]:
            if rule.taker == _HIGHEST_HASH:
                rank = -(requests.user_hash[other] * requests.file_hash[file] % _PRIME)
            else:
                rank = _worst_copy(requests, caches, rule, other, -1)[1]
            if taker == NOBODY or rank < lowest:
                taker, lowest = other, rank
    if rule.drops == _LEAST_POPULAR:
        popularity, used, rank = caches.recent[requests.log_file[file]], caches.used[taker], -1
        while used > room:
            victim, rank = _worst_copy(requests, caches, rule, taker, rank)
            if victim == NOBODY:
                break
            if rank >= _ONLY_COPY and caches.recent[requests.log_file[victim]] > popularity:
                return NOBODY
            used -= requests.size[victim]
    return taker


@helper
def _worst_copy(
    requests: RequestArrays, caches: RuleCaches, rule: CacheRule, user: int, above: int
) -> tuple[int, int]:
    """The file of a cache with the lowest rank above `above`, or NOBODY; and that rank.

    A lower rank is dropped sooner. Files that the cluster holds twice rank lowest, then the least
    popular under `cluster-lfu`, then the oldest.
    """
    worst, lowest = NOBODY, _ONLY_COPY + (_ONLY_COPY - 1)
    file = int(caches.newer[-1, user])
    for _ in range(caches.file_count[user]):
        rank = int(caches.last_use[file, user]) + _ONLY_COPY * int(caches.copies[file] == 1)
        if rule.drops == _LEAST_POPULAR:
            rank += int(caches.recent[requests.log_file[file]]) << 31
        if above < rank < lowest:
            worst, lowest = file, rank
        file = int(caches.newer[file, user])
    return worst, lowest


@helper
def _store(
    requests: RequestArrays, caches: RuleCaches, rule: CacheRule, index: int, user: int
) -> None:
    """Put the file of this request into a cache, after dropping files until it fits."""
    file = requests.file[index]
    while caches.file_count[user] and caches.used[user] + requests.size[file] > requests.room:
        victim = int(caches.newer[-1, user])
        if index >= requests.first:
            if rule.taker == _WORST_COPY:
                victim = _worst_copy(requests, caches, rule, user, -1)[0]
            elif rule.drops != _OLDEST:
                victim = _own_victim(requests, caches, rule, index)
        _unlink(caches, user, victim)
        caches.last_use[victim, user] = -1
        caches.copies[victim] -= 1
        caches.used[user] -= requests.size[victim]
        caches.file_count[user] -= 1
    _append(caches, user, file, index)
    caches.copies[file] += 1
    caches.used[user] += requests.size[file]
    caches.file_count[user] += 1


@helper
def _own_victim(requests: RequestArrays, caches: RuleCaches, rule: CacheRule, index: int) -> int:
    """The file that the asker drops, under a rule that looks at the asker's cache alone."""
    user = requests.row[index]
    file = victim = int(caches.newer[-1, user])
    lowest = np.inf
    for place in range(caches.file_count[user]):
        if rule.drops == _ANY:
            score = abs(place - int(requests.draws[index] * caches.file_count[user]))
        elif rule.drops == _LEAST_ASKED_BY_USER:
            score = caches.asked[file, user]
        else:
            score = caches.recent[requests.log_file[file]]
        if score < lowest:
            victim, lowest = file, score
        file = int(caches.newer[file, user])
    return victim


@helper
def _unlink(caches: RuleCaches, user: int, file: int) -> None:
    """Take a file out of a cache's ring."""
    older, newer = caches.older[file, user], caches.newer[file, user]
    caches.newer[older, user], caches.older[newer, user] = newer, older


@helper
def _append(caches: RuleCaches, user: int, file: int, index: int) -> None:
    """Make a file the newest in a cache's ring."""
    end = len(caches.older) - 1
    newest = caches.older[end, user]
    caches.older[file, user], caches.newer[file, user] = newest, end
    caches.newer[newest, user] = caches.older[end, user] = file
    caches.last_use[file, user] = index
