"""An agreed plan as a policy gets it: the device's own files, and the requests to expect.

All of it follows from the shared state and the whole plan, which every agent has, so it takes no
message between devices. `AgreedPlan` works it out once for the whole cluster.
"""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from msgspec import Struct

from d2dcache.planner.arrays import Floats
from d2dcache.planner.objectives import Utilities, WeightedSum

POPULAR_FILES = 5_000
"""With each plan, the base station gives the popularity of at most this many files."""


class FileCatalogue(NamedTuple):
    """What the base station says about files with each plan."""

    column: Mapping[str, int]
    """The place of each of the library's files in a row of preferences."""
    popularity: Mapping[str, float]
    """Each popular file's share of all users' recent requests."""
    sizes: Mapping[str, float] = {}
    """The size of each of those files, if files have sizes."""

    def lists(self, file: str) -> bool:
        return file in self.column or file in self.popularity


NO_CATALOGUE = FileCatalogue({}, {})


class DevicePlan(Struct, frozen=True):
    """One device's part of a plan. Its requests are those expected before the next plan."""

    user: str
    files: tuple[str, ...]
    """The files that the plan gives this device."""
    catalogue: FileCatalogue
    _caches: Mapping[str, tuple[str, ...]]
    _holders: Mapping[str, Sequence[str]] = {}
    _links: float | Mapping[str, float] = 0.0
    _own: Floats | None = None
    _nearby: Floats | None = None
    requests: float = 0.0
    """How many requests are expected within this device's reach, its own user's included."""
    own_requests: float = 0.0
    """How many of them are its own user's, and for files of the library."""
    nearby_requests: float = 0.0
    """How many of them are its neighbours', and for files of the library."""
    neighbours: float = 0.0
    """How many members are in reach at a time."""
    link: float = 1.0
    """The chance that a member who is in reach now will be so at another time."""

    @property
    def is_member(self) -> bool:
        """Whether the plan was made with this device. One that was set aside has no part in it."""
        return self._own is not None

    @property
    def caches(self) -> dict[str, list[str]]:
        """The whole plan: the files of each member."""
        return {user: list(files) for user, files in self._caches.items()}

    def expected(self, file: str) -> tuple[float, float]:
        """How often the own user, and how often the neighbours, are expected to ask for a file."""
        column = self.catalogue.column.get(file)
        if column is None or self._own is None or self._nearby is None:
            return 0.0, 0.0
        return self._own.item(column), self._nearby.item(column)

    def share(self, file: str) -> float:
        """The share of all `requests` that are for this file."""
        return sum(self.expected(file)) / self.requests if self.requests else 0.0

    def popularity(self, file: str) -> float:
        """A file's share of all users' recent requests, when the plan was made."""
        return self.catalogue.popularity.get(file, 0.0)

    def covered(self, file: str) -> float:
        """The chance of reaching a member who is to hold this file, and has an earlier id."""
        links, covered = self._links, 0.0
        for holder in self._holders.get(file, ()):
            if holder < self.user:
                covered += (links if isinstance(links, float) else links[holder]) * (1 - covered)
        return covered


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
        caches: Mapping[str, Sequence[str]],
        preferences: Floats,
        requests: Floats,
        links: float | Floats,
        catalogue: FileCatalogue,
    ) -> None:
        """`caches` is who should hold what, and `links` one probability or a (K, K) matrix.

        `preferences` is (K, M), and `requests` (K,) is how many each member is expected to make.
        """
        self._caches = {user: tuple(sorted(files)) for user, files in caches.items()}
        self._rows = {user: row for row, user in enumerate(caches)}
        self._links, self._catalogue = links, catalogue
        self._own = preferences * requests[:, None]
        self._nearby = np.maximum(sum_in_reach(links, self._own) - self._own, 0.0)
        # Running sums add in the same order on every machine.
        sums = (each.cumsum(axis=1)[:, -1] for each in (self._own, self._nearby))
        in_reach = sum_in_reach(links, requests[:, None])[:, 0]
        self._totals = np.column_stack([in_reach, *sums]).tolist()
        holders = defaultdict(list)
        for user, files in caches.items():
            for file in files:
                holders[file].append(user)
        self._holders = dict(holders)

    def part(self, user: str) -> DevicePlan:
        """A user's part, which is empty if the plan was made without that user."""
        if (row := self._rows.get(user)) is None:
            return DevicePlan(user, (), self._catalogue, self._caches)
        links: float | dict[str, float]
        if isinstance(self._links, np.ndarray):
            links = dict(zip(self._rows, self._links[row].tolist(), strict=True))
            others = np.delete(self._links[:, row], row).tolist()
            neighbours = math.fsum(others)
            link = math.fsum(each * each for each in others) / (neighbours or 1.0)
        else:
            links = float(self._links)
            neighbours = links * (len(self._rows) - 1)
            link = links if neighbours else 0.0
        requests, own, nearby = self._totals[row]
        return DevicePlan(
            user,
            self._caches[user],
            self._catalogue,
            self._caches,
            self._holders,
            links,
            self._own[row],
            self._nearby[row],
            requests,
            own,
            nearby,
            neighbours,
            link,
        )


def sum_in_reach(links: float | Floats, amounts: Floats) -> Floats:
    """For each member, its own row plus the others' rows, each times the chance of its link."""
    if not isinstance(links, np.ndarray):
        return np.asarray(links * amounts.sum(axis=0) + (1 - links) * amounts)
    from scipy.sparse import csr_array  # Unlike BLAS, it adds in one order on every machine.

    return np.asarray(csr_array(links.T) @ amounts)
