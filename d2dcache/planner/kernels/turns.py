"""The loop of the paper's Algorithm 1, at O(M) a turn.

In its turn, a user fills its slots with the files that gain most, given the others' caches. Two
numbers for each file, `failing` and `waiting`, sum up those caches, and only the files that a turn
touches are refreshed. With one link probability they give a copy's gain exactly. With a link matrix
they give a ceiling, and the gain is worked out only where the ceiling could win.

There are K users, M files and at most S slots in a cache. *Demand* is `Problem.demand`, the
weighted chance of a request, and *hits* are the demand that caches meet. A *ranking* is a list of
the best files so far, one for each of the user's slots, which `admit` keeps in order.
"""

from typing import NamedTuple

import numpy as np

from ...common.compiler import allocating_helper, helper, kernel
from ..arrays import EMPTY, Caches, Flags, Floats
from .cluster import (
    NOBODY,
    ClusterArrays,
    Rewards,
    admit,
    clear,
    file_demand,
    find_missed,
    holders_of,
    private_gain,
)

# A held file counts for a little more, so that rounding causes no move and the turns must end.
INCUMBENT_FACTOR = 1 + 1e-12
INCUMBENT_FLOOR = 1e-250
UNKNOWN = -1.0
"""The mark of an entry of `Coverage.added` that is still to be worked out."""


class Coverage(NamedTuple):
    """How well the present caches serve each file's demand."""

    holders: Flags
    """(M, K) who holds each file."""
    waiting: Floats
    """(M,) the demand of those who lack the file; with a link matrix, what is missed of it."""
    failing: Floats
    """(M,) the chance (1-p)^n that the links to all n holders fail; with a link matrix, 1."""
    others_failing: Floats
    """(M,) `failing` as a holder sees it: (1-p)^(n-1). Kept apart because 1-p can be zero."""
    missed: Floats
    """(M, K) with a link matrix, each user's demand that no holder meets; else no rows."""
    added: Floats
    """The hits that each user's copy adds or would add, shaped as `missed`. UNKNOWN until used."""


class Scratch(NamedTuple):
    """Working arrays for one turn, which are allocated once for all turns."""

    best: Caches
    """(S,) the ranking of one turn."""
    gains: Floats
    """(S,) the gains of `best`."""
    ceilings: Floats
    """(M,) the most that a new copy of each file can gain."""
    missed: Floats
    """(K,) each user's missed demand for one file."""
    reached: Caches
    """(K,) the users that one holder can reach. In a contact trace they are few."""


@kernel(effort=1)
def take_turns(cluster: ClusterArrays, rewards: Rewards, caches: Caches) -> int:
    """Improve `caches` in place until a pass over all users changes nothing. Count the turns."""
    (users, files), slots = cluster.demand.shape, caches.shape[1]
    holders = holders_of(caches, files)
    waiting = file_demand(cluster.demand)
    missed = cluster.demand.T[: files if len(cluster.reach) else 0].copy()  # As with no holders.
    added = np.full(missed.shape, UNKNOWN)
    coverage = Coverage(holders, waiting, np.ones(files), np.ones(files), missed, added)
    best, reached = np.zeros(slots, np.int32), np.zeros(users, np.int32)
    scratch = Scratch(best, np.zeros(slots), np.zeros(files), np.zeros(users), reached)
    is_refreshed = np.zeros(files, np.bool_)
    for user in range(users):
        for file in caches[user]:
            if file != EMPTY and not is_refreshed[file]:
                is_refreshed[file] = True
                _refresh(cluster, coverage, file)
    turns, changed = 0, True
    while changed:
        changed = False
        for user in range(users):
            if not cluster.slots[user]:
                continue
            if _find_better(cluster, rewards, coverage, user, caches[user], scratch):
                _adopt(cluster, coverage, user, caches[user], scratch)
                changed = True
        turns += users
    return turns


@helper
def _find_better(
    cluster: ClusterArrays,
    rewards: Rewards,
    coverage: Coverage,
    user: int,
    cache: Caches,
    scratch: Scratch,
) -> bool:
    """Rank the user's best files, and say whether any of them is new."""
    link, wanted, is_matrix = cluster.link, cluster.demand[user], len(cluster.reach) > 0
    best, gains, ceilings, missed, reached = scratch
    count = 0
    for other in range(len(cluster.reach)):
        reached[count] = other
        count += 1 if cluster.reach[user, other] else 0
    reached = reached[:count]
    clear(best, gains)
    best, gains = best[: cluster.slots[user]], gains[: cluster.slots[user]]
    for file in cache:
        if file == EMPTY:
            continue
        if is_matrix:
            if coverage.added[file, user] == UNKNOWN:
                hits = _hits_added(cluster, coverage.holders, user, file, missed, reached)
                coverage.added[file, user] = hits
            hits = coverage.added[file, user]
        else:
            hits = coverage.others_failing[file] * (link * coverage.waiting[file] + wanted[file])
        gain = rewards.sharing * hits + private_gain(cluster, rewards, user, file)
        admit(best, gains, file, gain * INCUMBENT_FACTOR + INCUMBENT_FLOOR)
    for file in range(len(wanted)):  # A loop of its own, which compiles to vector instructions.
        hits = coverage.failing[file] * (link * coverage.waiting[file] + (1 - link) * wanted[file])
        ceilings[file] = rewards.sharing * hits + private_gain(cluster, rewards, user, file)
    is_better, to_beat = False, gains[-1]
    for file in range(len(wanted)):
        gain = ceilings[file]
        if gain <= to_beat or coverage.holders[file, user]:
            continue
        if is_matrix:
            if coverage.added[file, user] == UNKNOWN:
                hits = 0.0
                for other in reached:
                    hits += coverage.missed[file, other] * cluster.reach[user, other]
                coverage.added[file, user] = hits
            hits = coverage.added[file, user]
            gain = rewards.sharing * hits + private_gain(cluster, rewards, user, file)
        if gain > to_beat:
            admit(best, gains, file, gain)
            is_better, to_beat = True, gains[-1]
    return is_better


@allocating_helper
def _hits_added(
    cluster: ClusterArrays, holders: Flags, holder: int, file: int, missed: Floats, reached: Caches
) -> float:
    """The demand that this copy meets and no other does. Only a link matrix needs this."""
    if 3 * len(reached) > len(missed):  # Whole rows are then faster. The bits are the same.
        find_missed(cluster, holders, file, holder, missed)
    else:
        others = np.flatnonzero(holders[file]).astype(np.uint32)  # Unsigned indices are faster.
        for user in reached:
            amount = cluster.demand[user, file]
            for other in others:
                if other != holder:
                    amount *= 1.0 - cluster.links[user, other]
            missed[user] = amount
    hits = 0.0
    for user in reached:
        hits += missed[user] * cluster.reach[holder, user]
    return hits


@helper
def _adopt(
    cluster: ClusterArrays, coverage: Coverage, user: int, cache: Caches, scratch: Scratch
) -> None:
    """Replace the user's cache by the ranking."""
    for file in cache:
        if file != EMPTY and file not in scratch.best:
            coverage.holders[file, user] = False
            _refresh(cluster, coverage, file)
    for slot, file in enumerate(scratch.best):
        cache[slot] = file
        if file != EMPTY and not coverage.holders[file, user]:
            coverage.holders[file, user] = True
            _refresh(cluster, coverage, file)


@helper
def _refresh(cluster: ClusterArrays, coverage: Coverage, file: int) -> None:
    """Bring one file's coverage up to date with its holders."""
    waiting, failing, others_failing = 0.0, 1.0, 1.0
    if len(cluster.reach):
        find_missed(cluster, coverage.holders, file, NOBODY, coverage.missed[file])
        coverage.added[file] = UNKNOWN
        for amount in coverage.missed[file]:
            waiting += amount
    else:
        for user in range(len(cluster.demand)):
            if coverage.holders[file, user]:
                failing, others_failing = failing * (1 - cluster.link), failing
            else:
                waiting += cluster.demand[user, file]
    coverage.waiting[file] = waiting
    coverage.failing[file] = failing
    coverage.others_failing[file] = others_failing
