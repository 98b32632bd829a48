"""The caching policies of a chaos run: real ones, which also check the plans that they get."""

import math
from collections.abc import Collection, Mapping, Sequence
from functools import partial
from typing import Any

from ...agents.cache import FileRequest
from ...agents.device_plan import DevicePlan
from ...agents.policies import POLICIES
from ...agents.policy import BuiltInPolicy, CacheTerms, PolicyDevice
from ...agents.totals import TrafficTotals
from .cluster import SimulatedCluster
from .faults import FaultSchedule
from .promises import Promise, require
from .reference import CACHE_SIZE, files_in

LIVE_POLICIES = ("plan", "adaptive", "plan", "adaptive", "lru", "hashed-lru")
"""The policies that live runs take in turn."""
SCRIPTED_POLICIES = ("plan", "lru", "adaptive")


def draw_cache_terms(schedule: FaultSchedule) -> CacheTerms:
    """Draw the terms of the caches. Prices are low, so that devices do prefetch and pass."""
    return CacheTerms(
        capacity=CACHE_SIZE,
        slots=CACHE_SIZE,
        upload_limit=1 if schedule.chance(0.15) else math.inf,
        prefetch_price=schedule.random.choice([0.0, 0.1]),
        transfer_price=schedule.random.choice([0.0, 0.05]),
        seed=0,
        cluster="",
    )


def watched_policy(name: str, clusters: Sequence[SimulatedCluster]) -> BuiltInPolicy:
    """The built-in policy of this name, which checks that each plan is its own device's part."""
    return BuiltInPolicy(partial(_make_watched, name, clusters))


def _make_watched(name: str, clusters: Sequence[SimulatedCluster], device: PolicyDevice) -> Any:
    policy = POLICIES[name](device)
    follow = getattr(policy, "on_plan", lambda _: None)

    def on_plan(plan: DevicePlan) -> None:
        committed = (
            {user: files_in(cache) for user, cache in each.caches.items()}
            for cluster in clusters
            for each in cluster.checker.plans.values()
        )
        require_serving(plan.caches in committed, f"{device.user} got a plan that nobody committed")
        is_own = (plan.user, [*plan.files]) == (device.user, plan.caches.get(device.user, []))
        require_serving(is_own, f"{device.user} got another part of the plan than its own")
        follow(plan)

    policy.on_plan = on_plan
    return policy


def due_outcome(
    request: FileRequest, held: Mapping[str, list[str]], spent: Collection[str]
) -> tuple[str | None, int]:
    """The device that must meet a calm request, if any, and how many messages that takes.

    `held` has each device's files, and `spent` the devices that have reached their upload limit.
    """
    if request.file in held[request.user]:
        return request.user, 0
    holders = [user for user in request.reach if request.file in held[user] and user not in spent]
    return min(holders, default=None), 1 + len(holders) + 2 * bool(holders)


def require_sound(totals: TrafficTotals, requests: int) -> None:
    """Check that the totals of so many requests add up, whatever the policy and the faults."""
    met = totals.own_hits + totals.neighbour_hits + totals.downloads - totals.prefetches
    require_serving(
        totals.requests == totals.asked == met == requests,
        f"{requests} request(s) count as {totals.requests}, with {met:g} hits and misses",
    )
    is_sent = totals.neighbour_hits <= totals.transfers == sum(totals.uploads.values())
    require_serving(is_sent, "the transfers do not add up")


def require_within_limit(user: str, sent: float, limit: float) -> None:
    require_serving(sent <= limit, f"{user} sent {sent:g} files, and its limit is {limit:g}")


def require_serving(holds: object, otherwise: str) -> None:
    require(holds, Promise.SERVING, otherwise)
