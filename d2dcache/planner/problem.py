"""One cluster's planning problem, checked once so that the solvers need not, and its plan."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from msgspec import structs
from numpy.typing import ArrayLike

from ..common.errors import InputError
from .arrays import EMPTY, Caches, Flags, Floats, Indices
from .objectives import LinearUtility, Rules

MAX_USERS = 1_000
MAX_FILES = 100_000
MAX_USERS_TIMES_FILES = 10_000_000
MAX_OPTIMAL_COPIES = 20_000
"""The most users x slots for the `optimal` solver and for certificates."""
MAX_UTILITY = 1e100


@dataclass(frozen=True, eq=False)
class Problem:
    """One cluster to plan, of K users and M files, with S slots in the largest cache.

    Ties break in the order of the rows and columns. `Settings.problem` builds one from loose input.
    """

    rules: Rules
    preferences: Floats
    """(K, M) request probabilities, a. A row sums to less than 1 if its user also wants files
    outside the library; those requests always go to the base station."""
    active: Flags
    """(K,) whether each user makes requests. Inactive users only serve."""
    weights: Floats
    """(K,) each user's priority, w."""
    links: float | Floats
    """The chance L that a link works: one for all pairs, or (K, K) with a diagonal of ones,
    where [k, l] is from the holder l to the requester k."""
    previous: Caches | None = None
    """(K, S) what each user holds now. Each copy that replaces one of these is charged
    `rules.refill_cost`. A row of EMPTY is a newcomer, who fills its cache free."""
    popularity: Floats | None = None
    """(M,) system-wide popularity for the `global` solver; by default the active users' mean."""
    cache_sizes: Indices | None = None
    """(K,) each user's own number of slots, from 0 to S, or None if all have S. S is
    `rules.cache_size`, and `slots` has the numbers in either case."""

    def __post_init__(self) -> None:
        rules, (users, files) = self.rules, self.preferences.shape
        require_size(users, files, rules.cache_size if self.cache_sizes is None else 0)
        if (sizes := self.cache_sizes) is not None:
            most = min(rules.cache_size, files)
            if sizes.shape != (users,) or not 0 <= sizes.min() <= sizes.max() <= most:
                raise InputError(f"cache_sizes must be {users} numbers from 0 to {most}")
        if rules.solver == "optimal":
            require_few_copies(users, rules.cache_size)
        linear = vars(self)["linear_utility"] = rules.require_caching_helps(self.active_users)
        weight = max(1.0, *self.weights.tolist())
        if not sum(map(abs, linear)) * weight + rules.refill_cost < MAX_UTILITY:
            raise InputError(
                f"utilities times weights, and the refill cost, must stay below {MAX_UTILITY:g}"
            )

    @property
    def users(self) -> int:
        return int(self.preferences.shape[0])

    @property
    def files(self) -> int:
        return int(self.preferences.shape[1])

    @cached_property
    def slots(self) -> Indices:
        """(K,) how many files each user can cache."""
        usual = [self.rules.cache_size] * self.users
        return np.array(usual if self.cache_sizes is None else self.cache_sizes, dtype=np.int64)

    @cached_property
    def active_users(self) -> int:
        return int(np.count_nonzero(self.active))

    @cached_property
    def shares(self) -> Floats:
        """(K,) each user's weight over the number of active users, w / K_A; 0 if inactive."""
        return self.weights * self.active / max(self.active_users, 1)

    @cached_property
    def demand(self) -> Floats:
        """(K, M) weighted requests, x = w a / K_A."""
        shares = self.shares
        are_equal = len(set(shares.tolist())) == 1  # NumPy takes half as long with one factor.
        return self.preferences * (shares[:1] if are_equal else shares[:, None])

    @cached_property
    def linear_utility(self) -> LinearUtility:
        """The objective in linear form; for energy efficiency, its numerator."""
        return self.rules.linear_utility(self.active_users)

    def require_fit(self, name: str, held: Floats | Indices) -> None:
        """Refuse the plan called `name` if a user's number of files in `held` is too large."""
        for user in np.flatnonzero(held > self.slots * (1 + 1e-6))[:1].tolist():
            hint = "" if self.cache_sizes is None else f", as problem.slots[{user}] says"
            raise InputError(
                f"{name} puts {held[user]:g} files in a cache of {self.slots[user]}{hint}"
            )


@dataclass(frozen=True, eq=False)
class Plan:
    """A solver's answer: which files each user caches."""

    caches: Caches
    """(K, S) the files that each user caches."""
    turns: int = 0
    """Turns that users took in Algorithm 1, the last unchanged round included. For energy
    efficiency, which is a ratio, Dinkelbach's method runs it several times, and this is the sum."""
    probabilities: Floats | None = None
    """(K, M) the probabilities b that `caches` was drawn from, if the policy is random."""


def with_own_sizes(
    rules: Rules, own_sizes: Sequence[int | None], files: int
) -> tuple[Rules, Indices | None]:
    """The `rules` and `cache_sizes` of a `Problem` whose users may have caches of their own sizes.

    None stands for the size in `rules`. Slots beyond the number of files are of no use to a plan.
    """
    require_size(len(own_sizes), files, rules.cache_size if None in own_sizes else 0)
    if own_sizes.count(None) == len(own_sizes):
        return rules, None
    sizes = [rules.cache_size if each is None else min(each, files) for each in own_sizes]
    return structs.replace(rules, cache_size=max(1, *sizes)), np.array(sizes, dtype=np.int64)


def require_size(users: int, files: int, cache_size: int) -> None:
    """Refuse a cluster that is empty, trivial or too large to plan."""
    if users == 0:
        raise InputError("there are no users to plan for")
    if cache_size >= files:
        raise InputError(
            f"the cache size ({cache_size}) must be smaller than the number of files ({files}); "
            "otherwise every user caches everything"
        )
    if users > MAX_USERS or files > MAX_FILES or users * files > MAX_USERS_TIMES_FILES:
        raise InputError(
            f"a cluster of {users:,} users and {files:,} files is past the limits of "
            f"{MAX_USERS:,} users, {MAX_FILES:,} files and {MAX_USERS_TIMES_FILES:,} users x "
            "files; use smaller clusters or fewer files"
        )


def require_few_copies(users: int, cache_size: int) -> None:
    """Refuse a cluster for which the `optimal` solver or a certificate would take too long."""
    if users * cache_size > MAX_OPTIMAL_COPIES:
        raise InputError(
            f"{users:,} users with {cache_size:,} slots each are past the limit of "
            f"{MAX_OPTIMAL_COPIES:,} slots for the optimal solver and for certificates; use "
            "smaller clusters, or the iterative solver"
        )


def checked_caches(
    name: str, values: ArrayLike, users: int, files: int, cache_size: int | None = None
) -> Caches:
    """Check loose input, and return it as sorted caches, of any size unless `cache_size` is set."""
    try:
        caches = np.asarray(values)
    except ValueError:
        raise InputError(f"the rows of {name} differ in length; pad them with {EMPTY}") from None
    if caches.ndim != 2 or len(caches) != users or caches.dtype.kind not in "iu":
        raise InputError(f"{name} must hold one row of file indices for each of {users} users")
    if ((caches < EMPTY) | (caches >= files)).any():
        raise InputError(f"{name} names a file outside 0 to {files - 1}")
    if cache_size is not None and caches.shape[1] > cache_size:
        raise InputError(f"{name} has {caches.shape[1]} slots a user; a cache has {cache_size}")
    caches = np.sort(caches.astype(np.int32, order="C"), axis=1)
    if ((caches[:, 1:] == caches[:, :-1]) & (caches[:, 1:] != EMPTY)).any():
        raise InputError(f"{name} names a file twice for one user")
    return caches
