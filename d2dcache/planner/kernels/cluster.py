"""A problem as the kernels see it, the model's formulas on it, and rankings of files."""

from typing import NamedTuple, cast

import numpy as np

from ...common.compiler import allocating_helper, helper, kernel
from ..arrays import EMPTY, Caches, Flags, Floats, Indices

NOBODY = cast(int, np.int64(-1))  # For a plain constant, Numba would compile its callees again.


class ClusterArrays(NamedTuple):
    """A cluster's demand and links, as the kernels take them.

    All arrays are writable and in C order, so that each kernel is compiled only once.
    """

    demand: Floats
    """(K, M) weighted requests, x."""
    link: float
    """The one link probability, p; with a link matrix, the best between two users."""
    links: Floats
    """(K, K) link probabilities by [requester, holder]; no rows if `link` holds for all pairs."""
    reach: Floats
    """The transpose of `links`, so that every inner loop runs along a row."""
    had: Flags
    """(K, M) the copies that need no download."""
    slots: Indices
    """(K,) how many files each user can cache."""


class Rewards(NamedTuple):
    """The weights in what kernels maximise: `sharing * hits + keeping * own + staying * kept`.

    `served` gives the three amounts.
    """

    sharing: float
    keeping: float
    staying: float


@kernel(effort=0.1)
def file_demand(demand: Floats) -> Floats:
    """(M,) the demand for each file, summed over the users."""
    users, files = demand.shape
    totals = np.zeros(files)
    for user in range(users):
        for file in range(files):
            totals[file] += demand[user, file]
    return totals


@kernel(effort=0.1)
def served(cluster: ClusterArrays, caches: Caches) -> tuple[float, float, int]:
    """The demand that caches meet, the part met from users' own, and the number of copies kept."""
    users, files = cluster.demand.shape
    holders = holders_of(caches, files)
    is_counted = np.zeros(files, np.bool_)
    missed = np.zeros(users)
    hits, own, kept = 0.0, 0.0, 0
    for holder in range(users):
        for file in caches[holder]:
            if file == EMPTY:
                continue
            own += cluster.demand[holder, file]
            kept += 1 if cluster.had[holder, file] else 0
            if not is_counted[file]:
                is_counted[file] = True
                find_missed(cluster, holders, file, NOBODY, missed)
                for user in range(users):
                    hits += cluster.demand[user, file] - missed[user]
    return hits, own, kept


@allocating_helper
def holders_of(caches: Caches, files: int) -> Flags:
    """(M, K) who holds each file."""
    holders = np.zeros((files, len(caches)), np.bool_)
    for user in range(len(caches)):
        for file in caches[user]:
            if file != EMPTY:
                holders[file, user] = True
    return holders


@helper
def find_missed(
    cluster: ClusterArrays, holders: Flags, file: int, absent: int, missed: Floats
) -> None:
    """Set `missed` to each user's demand for the file that its holders do not meet.

    The user `absent`, which may be NOBODY, is treated as if it lacked the file.
    """
    users = len(missed)
    all_fail = 1.0
    for user in range(users):
        missed[user] = cluster.demand[user, file]
    for holder in range(users):
        if holder == absent or not holders[file, holder]:
            continue
        missed[holder] = 0.0
        if len(cluster.reach):
            for user in range(users):
                missed[user] *= 1.0 - cluster.reach[holder, user]
        else:
            all_fail *= 1.0 - cluster.link
    for user in range(users):
        missed[user] *= all_fail


@allocating_helper
def find_gains(
    cluster: ClusterArrays, rewards: Rewards, holders: Flags, file: int, absent: int, gains: Floats
) -> None:
    """Set `gains` to what a copy of the file would earn with each user, if `absent` lacked it.

    The file's other holders get minus infinity.
    """
    users = len(gains)
    missed, hits = np.zeros(users), np.zeros(users)
    find_missed(cluster, holders, file, absent, missed)
    if len(cluster.reach):
        for requester in range(users):
            for user in range(users):
                hits[user] += missed[requester] * cluster.links[requester, user]
    else:
        all_missed = 0.0
        for amount in missed:
            all_missed += amount
        for user in range(users):
            hits[user] = cluster.link * all_missed + (1 - cluster.link) * missed[user]
    for user in range(users):
        if holders[file, user] and user != absent:
            gains[user] = -np.inf
        else:
            gains[user] = rewards.sharing * hits[user] + private_gain(cluster, rewards, user, file)


@helper
def private_gain(cluster: ClusterArrays, rewards: Rewards, user: int, file: int) -> float:
    """The part of a copy's gain that does not depend on anyone else's cache."""
    staying = rewards.staying if cluster.had[user, file] else 0.0
    gain: float = rewards.keeping * cluster.demand[user, file] + staying
    return gain


@kernel(effort=0.1)
def favourites(scores: Floats, slots: Indices, cache_size: int) -> Caches:
    """(K, S) each row's files of highest positive score, best first. Past its slots it is EMPTY."""
    users, files = scores.shape
    caches = np.zeros((users, cache_size), np.int32)
    best_scores = np.zeros(cache_size)
    for user in range(users):
        best = caches[user]
        clear(best, best_scores)
        for file in range(files):
            if scores[user, file] > best_scores[-1]:
                admit(best, best_scores, file, scores[user, file])
        for slot in range(slots[user], cache_size):
            best[slot] = EMPTY
    return caches


@helper
def clear(best: Caches, gains: Floats) -> None:
    """Empty a ranking of files, which `admit` then fills."""
    for place in range(len(best)):
        best[place], gains[place] = EMPTY, 0.0


@helper
def admit(best: Caches, gains: Floats, file: int, gain: float) -> None:
    """Put a file into a ranking, and push the last one out. Of equal gains the lower index wins."""
    place = len(best) - 1
    while place and (
        gain > gains[place - 1] or (gain == gains[place - 1] and file < best[place - 1])
    ):
        best[place], gains[place] = best[place - 1], gains[place - 1]
        place -= 1
    best[place], gains[place] = file, gain
