"""What a caching policy achieves, by the formulas of the paper's Sec. III.

They assume *random-push* scheduling: one active user, chosen at random, is served over the radio,
and the others can use only their own caches meanwhile.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from msgspec import Struct

from .arrays import EMPTY, Caches, Floats, as_array
from .objectives import LinearUtility
from .problem import Problem

CachingPolicy = Caches | Floats
"""(K, S) integer file indices, or (K, M) floats: the probability b that a user caches a file."""


class Metrics(Struct, frozen=True):
    """What a cluster achieves. If no power is spent, the efficiency is given as 0."""

    throughput_bps: float
    power_w: float
    energy_efficiency_bits_per_j: float
    hit_rate: float

    @classmethod
    def of(cls, throughput_bps: float, power_w: float, hit_rate: float) -> "Metrics":
        return cls(throughput_bps, power_w, throughput_bps / power_w if power_w else 0.0, hit_rate)

    @classmethod
    def mean(cls, clusters: Iterable["Metrics"]) -> "Metrics":
        """Average some clusters. The efficiency is their total throughput over total power."""
        rows = [(each.throughput_bps, each.power_w, each.hit_rate) for each in clusters]
        return cls.of(*np.mean(rows or [(0.0, 0.0, 0.0)], axis=0).tolist())


class Served(NamedTuple):
    """(K,) the share of each user's requests that its own cache meets, and that any cache does."""

    own: Floats
    hits: Floats


class Access(NamedTuple):
    """The weighted requests: in all, left to the base station, and met by own caches."""

    demand: float
    miss: float
    own: float

    def utility(self, linear: LinearUtility) -> float:
        return linear.base * self.demand - linear.sharing * self.miss + linear.keeping * self.own

    def power_w(self, costs: LinearUtility) -> float:
        """The power spent, which is exactly 0 if only rounding is left of it.

        Such a remainder would pass for a vast efficiency.
        """
        power_w = self.utility(costs)
        return power_w if power_w > 1e-12 * (costs.base - costs.sharing) * self.demand else 0.0

    def metrics(self, problem: Problem) -> Metrics:
        rules, active_users = problem.rules, problem.active_users
        return Metrics.of(
            throughput_bps=self.utility(rules.rates.linear_utility(active_users)),
            power_w=self.power_w(rules.costs.linear_utility(active_users)),
            hit_rate=1 - self.miss / self.demand if self.demand else 0.0,
        )


def evaluate(problem: Problem, policy: CachingPolicy) -> Metrics:
    """Return a policy's throughput, power, efficiency and hit rate. Users count by weight."""
    return access(problem, policy).metrics(problem)


def utility(problem: Problem, policy: CachingPolicy) -> float:
    """The value of the problem's objective, U_net, before any refill cost."""
    if problem.rules.is_ratio:
        return evaluate(problem, policy).energy_efficiency_bits_per_j
    return access(problem, policy).utility(problem.linear_utility)


def downloads(previous: Caches | None, caches: Caches) -> int:
    """How many copies in `caches` their users did not hold before."""
    new = caches != EMPTY
    if previous is not None:
        new &= ~(caches[:, :, None] == previous[:, None, :]).any(axis=2)
    return int(np.count_nonzero(new))


def access(problem: Problem, policy: CachingPolicy) -> Access:
    """Sum up where the weighted requests are met under a policy."""
    own, hits = (float((each * problem.shares).sum()) for each in served_shares(problem, policy))
    demand = float(problem.shares.sum())
    return Access(demand, miss=max(0.0, demand - hits), own=own)


def served_shares(problem: Problem, policy: CachingPolicy) -> Served:
    """Work out how much of each user's requests the caches meet.

    A request is a hit unless its user lacks the file and the link to every holder fails.
    """
    files, held = _cached_columns(as_array("the policy", policy))
    if isinstance(problem.links, np.ndarray):
        links = np.maximum(problem.links, np.eye(problem.users))
        unreachable = np.ones_like(held)
        for holder, row in enumerate(held):
            copies = np.flatnonzero(row)
            unreachable[:, copies] *= 1 - links[:, holder, None] * row[copies]
    else:
        unreachable = (1 - held) * _product_of_others(1 - held * problem.links)
    wanted = problem.preferences[:, files]
    return Served((wanted * held).sum(axis=1), (wanted * (1 - unreachable)).sum(axis=1))


def _cached_columns(policy: CachingPolicy) -> tuple[Caches, Floats]:
    """The files that anyone may cache, and each user's probability of caching each of them."""
    if policy.dtype.kind in "fb":
        files = np.flatnonzero(policy.any(axis=0))
        return files.astype(np.int32), policy[:, files].astype(np.float64)
    holders, slots = np.nonzero(policy != EMPTY)
    copies = policy[holders, slots]
    files = np.flatnonzero(np.bincount(copies))
    held = np.zeros((len(policy), len(files)))
    held[holders, files.searchsorted(copies)] = 1.0
    return files.astype(np.int32), held


def _product_of_others(factors: Floats) -> Floats:
    """For each row, the product of all other rows. It avoids division, as a factor can be zero."""
    products = np.ones_like(factors)
    products[1:] = np.cumprod(factors[:-1], axis=0)
    products[:-1] *= np.cumprod(factors[:0:-1], axis=0)[::-1]
    return products
