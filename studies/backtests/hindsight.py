"""An upper bound on the requests that any plan could meet, even one that knew them.

A request is met with a chance of at most min(1, c), where c sums the reach of the file's holders.
For any price p from 0 to 1 that is at most (1 - p) + p c, and then each holder's best cache is a
knapsack of its own. So any prices give a true bound, and a few rounds of them a useful one.
"""

import numpy as np

from ...demand.log import Indices
from ...planner.arrays import Floats

_ROUNDS = 24
_SLOWING = 0.88
_ROUNDING = 1e-9


def most_met(
    weight: Floats, file: Indices, kind: Indices, reach: Floats, slots: Floats, cache_size: int
) -> float:
    """Request r is for `file[r]`, and user l could serve it with the chance `reach[kind[r], l]`.

    `slots` is what each file takes of a cache: 1 or more. A cache may hold part of a file.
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
    """For each row of (K, F) worths, the part of each file in its best use of `room` slots."""
    most, rows = min(room, len(slots)), np.arange(len(worth))[:, None]
    cost = np.ascontiguousarray(worth / -slots)
    best = np.argpartition(cost, most - 1, axis=1)[:, :most]
    best = best[rows, np.argsort(cost[rows, best], axis=1)]
    left = room - (np.cumsum(slots[best], axis=1) - slots[best])
    held = np.zeros_like(worth)
    held[rows, best] = np.clip(left / slots[best], 0, 1)
    return held
