"""An agreed plan as one device's cache needs it: its own files, and the requests to expect.

Every agent holds the whole shared state and derives the whole plan, so it needs no message to work
this out. The replay and live runs both do it with `device_plans`.
"""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..planner.arrays import Floats
from ..planner.objectives import Utilities, WeightedSum

POPULAR_FILES = 5_000
"""With each plan, the base station gives the popularity of at most this many files."""


class PlannedFile(NamedTuple):
    file: str
    size: float
    earlier_copies: int
    """How many members with an earlier id are to hold it too. They would serve it first."""


class ExpectedRequests(NamedTuple):
    """What one device expects to be asked for before the next plan, and by how many."""

    own: Floats
    """(M,) its own user's requests for each file of the library."""
    nearby: Floats
    """(M,) those requests of the other members that will reach it."""
    own_total: float
    nearby_total: float
    neighbours: float
    """How many members are in reach at a time."""
    link: float
    """The chance that a member who is in reach now will be so at another time."""


class DevicePlan(NamedTuple):
    files: Sequence[PlannedFile]
    """The files that the plan gives this device."""
    expected: ExpectedRequests
    column: Mapping[str, int]
    """The place of each of the library's files in the arrays of `expected`."""
    popularity: Mapping[str, float]
    """Each popular file's share of the base station's recent requests."""


NO_PLAN = DevicePlan((), ExpectedRequests(np.empty(0), np.empty(0), 0.0, 0.0, 0.0, 1.0), {}, {})


def cost_objective(transfer_price: float) -> WeightedSum:
    """The objective of plans for adaptive caches: a miss costs 1, and a transfer its price.

    The solvers refuse an objective under which a neighbour is worse than the base station, so a
    price above 1 counts as 1.
    """
    return WeightedSum(utilities=Utilities(base_station=-1.0, d2d=-min(transfer_price, 1.0)))


def device_plans(
    caches: Sequence[Sequence[str]],
    requests: Floats,
    links: float | Floats,
    column: Mapping[str, int],
    popularity: Mapping[str, float],
    size_of: Callable[[str], float] = lambda _: 1.0,
) -> list[DevicePlan]:
    """Each of K members' part of a plan. The members stand in the order of their ids.

    `caches` is who should hold what, and `requests` (K, M) is how often each member is expected to
    ask for each file. `links` is one probability, or a (K, K) matrix.
    """
    users = len(caches)
    nearby = np.maximum(sum_in_reach(links, requests) - requests, 0.0)
    others = np.where(np.eye(users, dtype=np.bool_), 0.0, links)
    neighbours = others.sum(axis=0)
    link = (others * others).sum(axis=0) / neighbours.clip(1e-300)
    # Running sums add in the same order on every machine.
    figures = requests.cumsum(axis=1)[:, -1], nearby.cumsum(axis=1)[:, -1], neighbours, link
    plans, copies = [], Counter[str]()
    for row, cache in enumerate(caches):
        files = [PlannedFile(file, size_of(file), copies[file]) for file in sorted(cache)]
        copies.update(cache)
        expected = ExpectedRequests(requests[row], nearby[row], *(x.item(row) for x in figures))
        plans.append(DevicePlan(files, expected, column, popularity))
    return plans


def sum_in_reach(links: float | Floats, amounts: Floats) -> Floats:
    """For each member, its own row plus the others' rows, each times the chance of its link."""
    if not isinstance(links, np.ndarray):
        return np.asarray(links * amounts.sum(axis=0) + (1 - links) * amounts)
    from scipy.sparse import csr_array  # Unlike BLAS, it adds in one order on every machine.

    return np.asarray(csr_array(links.T) @ amounts)
