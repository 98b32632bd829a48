"""An agreed plan as one device's cache needs it: its own files, and the requests to expect.

Every agent holds the whole shared state and derives the whole plan, so it needs no message to work
this out. The replay and live runs both do it with `AgreedPlan`.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from d2dcache.planner.arrays import Floats
from d2dcache.planner.objectives import Utilities, WeightedSum

POPULAR_FILES = 5_000
"""With each plan, the base station gives the popularity of at most this many files."""


class PlannedFile(NamedTuple):
    file: str
    size: float
    covered: float
    """The chance of reaching a member with an earlier id who is to hold it too, and would serve."""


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
    """A popular file's share of all users' recent requests, as the base station gives it."""


NO_PLAN = DevicePlan((), ExpectedRequests(np.empty(0), np.empty(0), 0.0, 0.0, 0.0, 1.0), {}, {})


def cost_objective(transfer_price: float) -> WeightedSum:
    """The objective of plans for adaptive caches: a miss costs 1, and a transfer its price.

    The solvers refuse an objective under which a neighbour is worse than the base station, so a
    price above 1 counts as 1.
    """
    return WeightedSum(utilities=Utilities(base_station=-1.0, d2d=-min(transfer_price, 1.0)))


class AgreedPlan:
    """A whole plan with the state behind it. Its K members stand in the order of their ids."""

    def __init__(
        self,
        caches: Sequence[Sequence[str]],
        requests: Floats,
        links: float | Floats,
        column: Mapping[str, int],
        popularity: Mapping[str, float],
        size_of: Callable[[str], float] = lambda _: 1.0,
    ) -> None:
        """`caches` is who should hold what, and `links` one probability or a (K, K) matrix.

        `requests` (K, M) is how often each member is expected to ask for each file.
        """
        self._caches, self._requests, self._links = caches, requests, links
        self._column, self._popularity, self._size_of = column, popularity, size_of
        self._in_reach = sum_in_reach(links, requests)
        self._holders: dict[str, list[int]] = defaultdict(list)
        for row, cache in enumerate(caches):
            for file in cache:
                self._holders[file].append(row)

    def part(self, row: int) -> DevicePlan:
        """One member's part, which keeps none of the whole plan's large arrays alive."""
        files = [
            PlannedFile(file, self._size_of(file), self._covered(row, file))
            for file in sorted(self._caches[row])
        ]
        own = self._requests[row].copy()
        nearby = np.maximum(self._in_reach[row] - own, 0.0)
        if isinstance(self._links, np.ndarray):
            links = np.delete(self._links[:, row], row).tolist()
        else:
            links = [self._links] * (len(self._caches) - 1)
        neighbours = math.fsum(links)
        link = math.fsum(each * each for each in links) / (neighbours or 1.0)
        # A running sum adds in the same order on every machine.
        totals = own.cumsum().item(-1), nearby.cumsum().item(-1)
        expected = ExpectedRequests(own, nearby, *totals, neighbours, link)
        return DevicePlan(files, expected, self._column, self._popularity)

    def _covered(self, row: int, file: str) -> float:
        links, covered = self._links, 0.0
        for holder in self._holders[file]:
            if holder < row:
                link = links.item(row, holder) if isinstance(links, np.ndarray) else links
                covered += link * (1 - covered)
        return covered


def sum_in_reach(links: float | Floats, amounts: Floats) -> Floats:
    """For each member, its own row plus the others' rows, each times the chance of its link."""
    if not isinstance(links, np.ndarray):
        return np.asarray(links * amounts.sum(axis=0) + (1 - links) * amounts)
    from scipy.sparse import csr_array  # Unlike BLAS, it adds in one order on every machine.

    return np.asarray(csr_array(links.T) @ amounts)
