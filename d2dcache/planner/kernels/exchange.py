"""Moves between pairs and chains of users, on the true objective and for any links.

The graph has a node for each user and one for the library. An edge hands one copy over: the best
that the giver holds and the taker lacks. Taking from the library adds a copy and giving to it drops
one. Around a cycle every user gives one copy and takes one, so caches stay full, and a cycle whose
edges gain in sum is a better plan.
"""

from typing import NamedTuple

import numpy as np

from ...common.compiler import allocating_helper, helper, kernel
from ..arrays import EMPTY, Caches, Flags, Floats, Indices
from .cluster import NOBODY, ClusterArrays, Rewards, find_gains, holders_of

ROUNDING_PER_USER = 1e-15


class Graph(NamedTuple):
    """The gain of each edge, and the file that it hands over.

    Both arrays are (K + 1, K + 1), by [giver, taker], with the library last.
    """

    gain: Floats
    file: Indices


@kernel(effort=3)
def exchange_copies(cluster: ClusterArrays, rewards: Rewards, caches: Caches) -> None:
    """Improve full `caches` in place until no cycle is found that gains."""
    users, files = cluster.demand.shape
    holders = holders_of(caches, files)
    added = np.zeros((files, users))  # The gain of a new copy, for each taker.
    moved = np.zeros((users, caches.shape[1], users))  # Each gain if a held copy were not there.
    graph = Graph(np.zeros((users + 1, users + 1)), np.zeros((users + 1, users + 1), np.int64))
    taker_of = np.zeros(users + 1, np.int64)
    is_stale = np.ones(files, np.bool_)
    improved = True
    while improved:
        for file in range(files):
            if is_stale[file]:
                find_gains(cluster, rewards, holders, file, NOBODY, added[file])
        for user in range(users):
            for slot, file in enumerate(caches[user]):
                if file != EMPTY and is_stale[file]:
                    find_gains(cluster, rewards, holders, file, user, moved[user, slot])
        is_stale[:] = False
        margin = ROUNDING_PER_USER * (users + 1) * _set_edges(graph, caches, added, moved)
        improved = False
        while True:
            start = _find_cycle(graph.gain, margin, taker_of)
            if start == NOBODY:
                break
            cycle = _cycle_from(start, taker_of)
            if _try_cycle(cluster, rewards, holders, graph, cycle, margin):
                _apply_cycle(graph, caches, is_stale, cycle)
                improved = True
            else:
                graph.gain[start, taker_of[start]] = -np.inf


@helper
def _set_edges(graph: Graph, caches: Caches, added: Floats, moved: Floats) -> float:
    """Set every edge, and return the largest gain of any one copy."""
    library, largest = len(caches), 0.0
    graph.gain[:] = -np.inf
    for file in range(len(added)):
        for taker in range(library):
            if added[file, taker] > graph.gain[library, taker]:
                graph.gain[library, taker], graph.file[library, taker] = added[file, taker], file
    for giver in range(library):
        largest = max(largest, graph.gain[library, giver])
        for slot, file in enumerate(caches[giver]):
            if file == EMPTY:
                continue
            loss = moved[giver, slot, giver]
            largest = max(largest, loss)
            if -loss > graph.gain[giver, library]:
                graph.gain[giver, library], graph.file[giver, library] = -loss, file
            for taker in range(library):
                gain = moved[giver, slot, taker] - loss
                if gain > graph.gain[giver, taker]:
                    graph.gain[giver, taker], graph.file[giver, taker] = gain, file
        graph.gain[giver, giver] = -np.inf
    return largest


@allocating_helper
def _find_cycle(gain: Floats, margin: float, taker_of: Indices) -> int:
    """Look for a cycle that gains, by Bellman-Ford.

    Returns a node from which `taker_of` leads round the cycle, or NOBODY.
    """
    nodes = len(gain)
    longest, walk_of = np.zeros(nodes), np.zeros(nodes, np.int64)
    taker_of[:] = NOBODY
    for _ in range(2 * nodes):
        changed = False
        for giver in range(nodes):
            best, length = NOBODY, longest[giver] + margin
            for taker in range(nodes):
                if longest[taker] + gain[giver, taker] > length:
                    best, length = taker, longest[taker] + gain[giver, taker]
            if best != NOBODY:
                taker_of[giver], longest[giver], changed = best, length, True
        if not changed:
            break
        walk_of[:] = NOBODY
        for walk in range(nodes):
            node = walk
            while node != NOBODY and walk_of[node] == NOBODY:
                walk_of[node], node = walk, taker_of[node]
            if node != NOBODY and walk_of[node] == walk:
                return node
    return NOBODY


@allocating_helper
def _cycle_from(start: int, taker_of: Indices) -> Indices:
    """The nodes of a cycle, each the taker from the one before it."""
    cycle, length = np.zeros(len(taker_of), np.int64), 1
    cycle[0] = start
    while taker_of[cycle[length - 1]] != start:
        cycle[length] = taker_of[cycle[length - 1]]
        length += 1
    return cycle[:length]


@allocating_helper
def _try_cycle(
    cluster: ClusterArrays,
    rewards: Rewards,
    holders: Flags,
    graph: Graph,
    cycle: Indices,
    margin: float,
) -> bool:
    """Say whether a cycle truly gains, and if so apply it to `holders`.

    The sum of its edges can mislead, since edges that share a file do not simply add up.
    """
    library = holders.shape[1]
    gains, total = np.zeros(library), 0.0
    for step in range(len(cycle)):
        giver, taker = cycle[step - 1], cycle[step]
        file = graph.file[giver, taker]
        find_gains(cluster, rewards, holders, file, giver, gains)
        if giver != library:
            holders[file, giver], total = False, total - gains[giver]
        if taker != library:
            holders[file, taker], total = True, total + gains[taker]
    if total > margin * len(cycle):
        return True
    for step in range(len(cycle)):
        giver, taker = cycle[step - 1], cycle[step]
        if giver != library:
            holders[graph.file[giver, taker], giver] = True
        if taker != library:
            holders[graph.file[giver, taker], taker] = False
    return False


@helper
def _apply_cycle(graph: Graph, caches: Caches, is_stale: Flags, cycle: Indices) -> None:
    """Change `caches`, and cut the edges whose gains no longer hold."""
    library = len(caches)
    for step in range(len(cycle)):
        giver, user, taker = cycle[step - 2], cycle[step - 1], cycle[step]
        is_stale[graph.file[user, taker]] = True
        if user != library:
            for slot in range(caches.shape[1]):
                if caches[user, slot] == graph.file[user, taker]:
                    caches[user, slot] = graph.file[giver, user]
    for giver in range(library + 1):
        for taker in range(library + 1):
            if is_stale[graph.file[giver, taker]]:
                graph.gain[giver, taker] = -np.inf
