"""The min-cost flow relaxation for one link probability, by successive shortest paths.

Each slot supplies one unit. A copy earns its holder `profit[user, file]`, and the j-th copy of a
file earns `first_copy[file] * (1-p)^(j-1)` more. A path fills one more slot: its user takes a file
from a second user, who takes one from a third, and the last one adds a new copy. So Dijkstra's
search runs over K users, not M files, and its potentials are the prices of the users' slots.
"""

from typing import NamedTuple

import numpy as np

from ...common.compiler import allocating_helper, helper, kernel
from ..arrays import EMPTY, Caches, Flags, Floats, Indices
from .cluster import NOBODY

BLOCK = 32
"""Files are searched in blocks of this many, so that most blocks can be skipped."""


class Flow(NamedTuple):
    """The state of the flow, with what earlier searches found and later ones can reuse."""

    profit: Floats
    """(K, M) what a copy earns its holder; minus infinity while the user holds it."""
    held_profit: Floats
    """(K, S) what each copy in `caches` earns its holder."""
    caches: Caches
    next_copy: Floats
    """(M,) what one more copy earns, whoever holds it. It never rises."""
    ceilings: Floats
    """(K, M / BLOCK) the most that a new copy from each block of files can earn each user."""
    new_copy: Indices
    """(K,) each user's best file to add, for as long as it still earns `new_copy_earns`."""
    new_copy_earns: Floats
    handover: Floats
    """(K, K) by [taker, giver], the most earned by handing one copy over."""
    handover_slot: Indices
    """(K, K) the giver's slot that holds that copy."""
    is_known: Flags
    """(K, K) whether `handover` is up to date."""


@kernel(effort=2)
def assign_copies(
    profit: Floats, first_copy: Floats, link: float, slots: Indices, caches: Caches, prices: Floats
) -> None:
    """Fill empty `caches` optimally and set `prices`. Overwrites `profit` and `first_copy`."""
    users, files = profit.shape
    flow = Flow(
        profit,
        np.zeros(caches.shape),
        caches,
        first_copy,
        np.zeros((users, (files + BLOCK - 1) // BLOCK)),
        np.zeros(users, np.int64),
        np.zeros(users),
        np.zeros((users, users)),
        np.zeros((users, users), np.int64),
        np.zeros((users, users), np.bool_),
    )
    flow.ceilings[:] = np.inf
    for user in range(users):
        _find_new_copy(flow, user)
        prices[user] = flow.new_copy_earns[user]
    taker_of = np.zeros(users, np.int64)
    for free_slot in range(caches.shape[1]):
        for source in range(users):
            if free_slot >= slots[source]:
                continue
            user = _shortest_path(flow, source, prices, taker_of)
            file = flow.new_copy[user]
            first_copy[file] *= 1 - link
            while user != source:
                taker = taker_of[user]
                file = _replace(flow, user, flow.handover_slot[taker, user], file)
                user = taker
            _replace(flow, source, free_slot, file)


@allocating_helper
def _shortest_path(flow: Flow, source: int, prices: Floats, taker_of: Indices) -> int:
    """Find the best way to fill one more slot of `source`, and update the `prices`.

    Returns the user who adds a new copy. `taker_of` leads from there back to the source.
    """
    users = len(prices)
    distance, is_settled = np.zeros(users), np.zeros(users, np.bool_)
    distance[:] = np.inf
    distance[source] = 0.0
    length, last_user = np.inf, NOBODY
    user = source
    while user != NOBODY:
        is_settled[user] = True
        so_far = distance[user] + prices[user]
        file = flow.new_copy[user]
        if flow.profit[user, file] + flow.next_copy[file] < flow.new_copy_earns[user]:
            _find_new_copy(flow, user)
        if so_far - flow.new_copy_earns[user] < length:
            length, last_user = so_far - flow.new_copy_earns[user], user
        nearest, nearest_distance = NOBODY, length
        for giver in range(users):
            if is_settled[giver]:
                continue
            if not flow.is_known[user, giver]:
                _find_handover(flow, user, giver)
            through = so_far - flow.handover[user, giver] - prices[giver]
            if through < distance[giver]:
                distance[giver], taker_of[giver] = through, user
            if distance[giver] < nearest_distance:
                nearest, nearest_distance = giver, distance[giver]
        user = nearest
    for user in range(users):
        if is_settled[user]:
            prices[user] -= length - distance[user]
    return last_user


@helper
def _find_new_copy(flow: Flow, user: int) -> None:
    """Find the user's best file to add.

    It searches the block with the highest ceiling, until a file there reaches that ceiling.
    """
    ceilings, profit = flow.ceilings[user], flow.profit[user]
    while True:
        block, highest = 0, ceilings[0]
        for other in range(len(ceilings)):
            if ceilings[other] > highest:
                block, highest = other, ceilings[other]
        best, earned = EMPTY, -np.inf
        for file in range(block * BLOCK, min((block + 1) * BLOCK, len(profit))):
            if profit[file] + flow.next_copy[file] > earned:
                best, earned = file, profit[file] + flow.next_copy[file]
        ceilings[block] = earned
        if earned >= highest:
            flow.new_copy[user], flow.new_copy_earns[user] = best, earned
            return


@helper
def _find_handover(flow: Flow, taker: int, giver: int) -> None:
    """Find which of the giver's copies earns most by going to the taker."""
    best_slot, best = 0, -np.inf
    for slot in range(flow.caches.shape[1]):
        file = flow.caches[giver, slot]
        if file == EMPTY:
            break
        earned = flow.profit[taker, file] - flow.held_profit[giver, slot]
        if earned > best:
            best_slot, best = slot, earned
    flow.handover[taker, giver] = best
    flow.handover_slot[taker, giver] = best_slot
    flow.is_known[taker, giver] = True


@helper
def _replace(flow: Flow, user: int, slot: int, file: int) -> int:
    """Put a file in a slot, and return the one that was there."""
    profit, caches = flow.profit, flow.caches
    old_file: int = caches[user, slot]
    if old_file != EMPTY:
        profit[user, old_file] = flow.held_profit[user, slot]
        flow.ceilings[user, old_file // BLOCK] = np.inf
    caches[user, slot], flow.held_profit[user, slot] = file, profit[user, file]
    profit[user, file] = -np.inf
    flow.new_copy_earns[user] = np.inf
    for other in range(len(caches)):
        earned = profit[other, file] - flow.held_profit[user, slot]
        if flow.handover_slot[other, user] == slot:
            flow.is_known[other, user] = False
        elif earned > flow.handover[other, user]:
            flow.handover[other, user], flow.handover_slot[other, user] = earned, slot
        has_old_file = old_file != EMPTY and profit[other, old_file] == -np.inf
        if has_old_file or caches[other, flow.handover_slot[user, other]] == file:
            flow.is_known[user, other] = False
    return old_file
