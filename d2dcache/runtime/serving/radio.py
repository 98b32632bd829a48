"""One cluster's caches under all the policies that are compared, as its radio leads them."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from ...agents.cache import DeviceCache, DevicePast, FileRequest
from ...agents.cache_group import CacheGroup, Steps, single_step
from ...agents.device_plan import DevicePlan
from ...agents.player import Holders, counting_bytes, follow_plan, serve
from ...agents.policy import CacheTerms, PolicySource
from ...agents.reach import Reach
from ...agents.totals import TrafficTotals
from ...protocol.faults import InjectedFault
from ..host_calls import Clock
from ..transport import Transport
from .lossy import LossyLinks
from .remote import RemoteCaches


@dataclass(frozen=True)
class RadioTerms:
    """What all of a run's radios have in common."""

    policies: Sequence[PolicySource]
    hosts_are_shared: bool
    round_seconds: float
    clock: Clock
    counts_bytes: bool = False


class LocalCaches:
    """One cluster's caches, all in this process."""

    requests_at_once = math.inf

    def __init__(self, terms: CacheTerms, policies: Sequence[PolicySource]) -> None:
        self._groups = [(CacheGroup(terms), policy) for policy in policies]

    def start(self, user: str, host: str, past: DevicePast) -> None:
        for group, policy in self._groups:
            with policy.running() as make:
                group.start(user, make, past)

    def stop(self, user: str) -> None:
        for group, _ in self._groups:
            group.stop(user)

    def play(self, works: Sequence[Steps[Any]]) -> list[Any]:
        """Carry out each policy's work to its end, and return the results."""
        results = []
        for (group, policy), steps in zip(self._groups, works, strict=True):
            with policy.running():
                results.append(group.play(steps))
        return results


class ClusterRadio:
    """Starts and stops one cluster's devices, and plays plans and requests on them."""

    def __init__(
        self,
        terms: RadioTerms,
        cache_terms: CacheTerms,
        transport: Transport,
        past_after_crash: Callable[[str], DevicePast] | None = None,
    ) -> None:
        """`RemoteCaches` explains `past_after_crash`."""
        self._terms = terms
        self._caches: LocalCaches | RemoteCaches
        if terms.hosts_are_shared:
            self._caches = LocalCaches(cache_terms, terms.policies)
        else:
            pace = terms.clock, terms.round_seconds
            self._caches = RemoteCaches(cache_terms, transport, *pace, past_after_crash)
        self.start, self.stop = self._caches.start, self._caches.stop
        self._totals = [TrafficTotals() for _ in terms.policies]
        self._lossy_links: list[LossyLinks] = []

    def inflict(self, faults: Sequence[InjectedFault]) -> None:
        """Let these message faults strike from now on, in place of any others."""
        policies = self._terms.policies if faults else ()
        self._lossy_links = [LossyLinks(faults, self._terms.counts_bytes) for _ in policies]

    def follow(self, parts: Mapping[str, DevicePlan], reach: Mapping[str, Reach]) -> list[str]:
        """Give these users their parts of a plan. Returns the plan's members who were silent."""
        silent = self._play(lambda totals: follow_plan(parts, reach, totals))
        return sorted({user for users in silent for user in users if parts[user].is_member})

    def serve(self, requests: Sequence[FileRequest]) -> list[Holders]:
        """Meet these requests, and return who held each file under each policy."""
        holders: list[Holders] = [[] for _ in self._totals]
        step = int(min(self._caches.requests_at_once, len(requests))) or 1
        for first in range(0, len(requests), step):
            served = self._play(partial(serve, requests[first : first + step]))
            for all_holders, more in zip(holders, served, strict=True):
                all_holders += more
        return holders

    def files_of(self, user: str) -> list[list[str] | None]:
        """The files that a user's device holds under each policy, or None if it was lost."""
        return self._play(lambda _: single_step((DeviceCache.files, user, ())))

    def uploads_of(self, user: str) -> float:
        """What a device has sent under the first policy since the totals were last taken."""
        return self._totals[0].uploads.get(user, 0)

    def take_totals(self) -> list[TrafficTotals]:
        """What has been sent under each policy since the totals were last taken."""
        totals, self._totals = self._totals, [TrafficTotals() for _ in self._totals]
        return totals

    def _play(self, work: Callable[[TrafficTotals], Steps[Any]]) -> list[Any]:
        works = [work(totals) for totals in self._totals]
        if self._terms.counts_bytes:
            works = list(map(counting_bytes, works, self._totals))
        if self._lossy_links:
            works = list(map(LossyLinks.carry, self._lossy_links, works, self._totals))
        return self._caches.play(works)
