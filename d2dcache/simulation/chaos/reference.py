"""What the users really said, and the plan that follows from it.

The central solve is built from plain numbers, and shares no state or decoding with the protocol.
"""

import struct
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from random import Random

import numpy as np
from msgspec import UNSET
from msgspec.structs import replace

from ...coordinator.entries import Founded
from ...inputs.own_code import OwnSolver
from ...planner import Problem, Settings, solve
from ...planner.arrays import EMPTY
from ...planner.solvers import SOLVER_VERSION, Solve, about
from ...protocol import Profile, Terms
from ...protocol.messages import LinkTable

FILES = 12
FILE_IDS = [f"file{number:02}" for number in range(FILES)]
CACHE_SIZE = 2
"""The size of a cache, unless its user has chosen another."""
_ROW = struct.Struct(f"<{FILES}d")


def row_of(counts: Sequence[int]) -> bytes:
    """Turn counts of requests into an encoded row of preferences."""
    total = sum(counts) or 1
    return _ROW.pack(*[count / total for count in counts])


def files_in(cache: bytes) -> list[str]:
    """The ids of the files in an encoded cache."""
    return [FILE_IDS[each] for each in _unpacked(cache) if each != EMPTY]


def size_of(profile: Profile) -> int:
    """How many files a user's cache holds."""
    return CACHE_SIZE if profile.cache_size is UNSET else profile.cache_size


def upload_limit_of(profile: Profile, usual: float) -> float:
    return usual if profile.upload_limit is UNSET else profile.upload_limit


def _unpacked(cache: bytes) -> list[int]:
    return list(struct.unpack(f"<{len(cache) // 4}i", cache))


class Reference:
    """The truth about one cluster: its rules, its links and its users' updates."""

    def __init__(
        self, users: Sequence[str], random: Random, solver: str | OwnSolver | None, is_live: bool
    ) -> None:
        """Draw the cluster's weights, objective and links, and a solver unless one is given.

        A live run has one link probability. Other clusters may have one for each pair of users.
        """
        self.solve: Solve = solver if isinstance(solver, OwnSolver) else solve
        name = solver.name if isinstance(solver, OwnSolver) else solver
        self.users = users
        self.updates: dict[str, dict[int, Profile | None]] = defaultdict(dict)
        """Every valid update of each user, by sequence number."""
        self.intended: Profile | None = None
        """The newest change of a live run's program. The run itself gives it its number."""
        self.weights = {user: random.choice([1.0, 1.0, 0.5, 3.0]) for user in users}
        self._random = random
        self._popularity: dict[int, bytes] = {}
        objective = random.choice(["throughput", "hit-rate"] * 5 + ["energy-efficiency"])
        usual = random.choice(["iterative"] * 4 + ["global"])
        self.solver = name or usual
        self._rules = Settings(
            cache_size=CACHE_SIZE,
            objective=objective,
            solver=self.solver,
            refill_cost=0.02 if objective == "hit-rate" else 0.0,
        ).rules
        self.link = random.uniform(0.3, 1.0)
        self._links = None
        if not is_live and random.random() < 0.25:
            self._links = np.array([[random.random() for _ in users] for _ in users])
            np.fill_diagonal(self._links, 1.0)
        # A solver of the user's own need not know of unequal caches.
        self.is_unequal = random.random() < (0.6 if is_live else 0.35) and not isinstance(
            solver, OwnSolver
        )
        self._devices = {user: self.with_drawn_limits(Profile(b"")) for user in users}

    def with_drawn_limits(self, profile: Profile) -> Profile:
        """In a cluster of unequal devices, perhaps give a profile another size or upload limit."""
        random = self._random
        if self.is_unequal and random.random() < 0.7:
            profile = replace(profile, cache_size=random.choice([0, 1, 3, 4]))
        if self.is_unequal and random.random() < 0.5:
            profile = replace(profile, upload_limit=random.choice([0.0, 1.0, 1.0, 2.0]))
        return profile

    def profile_of(self, user: str, preferences: bytes = b"") -> Profile:
        """The profile with which a user joins."""
        return replace(self._devices[user], preferences=preferences, weight=self.weights[user])

    def founding(self, name: str) -> Founded:
        links: float | LinkTable = self.link
        if self._links is not None:
            links = LinkTable(tuple(self.users), self._links.astype("<f8").tobytes())
        return Founded(name, Terms(self._rules, SOLVER_VERSION, FILES, b"chaos", links))

    def draw_counts(self) -> list[int]:
        """Draw a user's number of requests for each file. They are small, so ties are common."""
        return self._random.choices([0, 1, 1, 2, 3, 8], k=FILES)

    def draw_preferences(self) -> bytes:
        return row_of(self.draw_counts())

    def use_mean_popularity(self, epoch: int, profiles: Iterable[Profile]) -> None:
        """Make an epoch's popularity the mean of these profiles, as a live run does."""
        rows = [_ROW.unpack(each.preferences) for each in profiles if each.preferences]
        self._popularity[epoch] = _ROW.pack(*np.sum(rows, axis=0) / len(rows)) if rows else b""

    def popularity(self, epoch: int) -> bytes:
        """An epoch's popularity, drawn when first asked for. Empty if the solver needs none."""
        if not about(self.solver).needs_popularity:
            return b""
        if epoch not in self._popularity:
            self._popularity[epoch] = self.draw_preferences()
        return self._popularity[epoch]

    def central_plan(
        self, epoch: int, profiles: Mapping[str, Profile], held: Mapping[str, bytes]
    ) -> dict[str, bytes]:
        """Each member's cache, given what each holds from the last committed plan."""
        members = sorted(profiles)
        rows = [profiles[user] for user in members]
        places = [self.users.index(user) for user in members]
        sizes = [size_of(row) for row in rows]
        popularity = self.popularity(epoch)
        before = [_unpacked(held.get(user, b"")) for user in members]
        slots = max(1, *sizes, *map(len, before))
        previous = np.array([[EMPTY] * (slots - len(each)) + each for each in before], np.int32)
        problem = Problem(
            rules=replace(self._rules, cache_size=max(1, *sizes)),
            preferences=np.array(
                [_ROW.unpack(row.preferences or bytes(_ROW.size)) for row in rows]
            ),
            active=np.array([row.active for row in rows]),
            weights=np.array([row.weight for row in rows]),
            links=self.link if self._links is None else self._links[np.ix_(places, places)],
            previous=previous if self._rules.refill_cost else None,
            popularity=np.array(_ROW.unpack(popularity)) if popularity else None,
            cache_sizes=None if set(sizes) == {CACHE_SIZE} else np.array(sizes),
        )
        caches = self.solve(problem).caches.astype("<i4")
        return {user: cache.tobytes() for user, cache in zip(members, caches, strict=True)}
