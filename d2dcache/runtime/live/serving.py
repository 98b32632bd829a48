"""The driver's side of one live cluster's requests: it draws the reach, and keeps the totals."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from msgspec.structs import replace

from ...agents.cache import FileRequest
from ...agents.device_plan import AgreedPlan, FileCatalogue
from ...agents.player import Holders
from ...agents.policy import CacheTerms
from ...agents.reach import Reach, draw_links, named_reach
from ...agents.totals import TrafficTotals
from ...common.own_limits import OwnLimits
from ...common.streams import random_stream
from ...coordinator.entries import Founded
from ...protocol import Profile
from ...protocol.faults import InjectedFault
from ...protocol.messages import LinkTable
from ..orchestrator import MAX_CRASHES_IN_A_ROW, Orchestrator
from ..serving.scripted import CachesKeepCrashingError
from .caching import RecentRequests
from .library import FileLibrary
from .radio import DeviceEntry, FollowPlanWork, ListFilesWork, LiveCall, RadioWork, ServeWork

_REQUESTS_IN_A_CALL = {True: 5_000, False: 100}
"""The most requests in one call to a radio, by whether it holds the caches itself."""
_serials = itertools.count()


@dataclass(frozen=True)
class ServingTerms:
    """What all of a run's clusters share when they serve requests."""

    cache_terms: CacheTerms
    holds_plan: bool
    """Whether the policy is `plan`, under which a device that restarts still has its files."""
    recent: RecentRequests = field(default_factory=RecentRequests)
    """The run's last requests, from which popularity is counted."""
    resumes: int = 0
    """How often the run has been resumed, so that no draws of reach are repeated."""
    store_totals: Callable[["LiveServing"], None] = lambda serving: None
    """Puts a cluster's totals into the journal."""
    uploaded: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    """What each device had sent since the last plan when the run was resumed, by cluster."""


class LiveServing:
    """Has one cluster's radio meet requests and follow plans. Calls must take turns."""

    def __init__(
        self,
        orchestrator: Orchestrator,
        number: int,
        founded: Founded,
        library: FileLibrary,
        terms: ServingTerms,
        totals: TrafficTotals,
    ) -> None:
        links, layout = founded.terms.links, orchestrator.layout
        assert not isinstance(links, LinkTable), "a live run has one link probability"
        self.totals, self.seed = totals, terms.cache_terms.seed
        self._orchestrator, self._number, self._library = orchestrator, number, library
        self._terms, self._link, self.name = terms, links, founded.name
        self._cache_terms = replace(terms.cache_terms, cluster=founded.name)
        self.radio = f"radio-{number % layout.radios if layout.is_shared else number}"
        """The name of the cluster's radio."""
        resumed: list[str | int] = ["resume", terms.resumes] if terms.resumes else []
        self._stream = partial(random_stream, terms.cache_terms.seed, founded.name, *resumed)
        self._random = self._stream("reach")
        self._devices: dict[str, DeviceEntry] = {}
        self._faults: list[tuple[float, InjectedFault]] = []
        """The message faults between devices, each after the time at which it ends."""

    def inflict(self, faults: Sequence[InjectedFault]) -> None:
        """Let these message faults strike between the devices, each for its seconds from now."""
        self._faults += [(self._orchestrator.clock() + each.seconds, each) for each in faults]

    @property
    def uploaded(self) -> dict[str, float]:
        """What each device has sent since its last plan, if anything."""
        return {user: entry.uploaded for user, entry in self._devices.items() if entry.uploaded}

    def start_device(
        self,
        user: str,
        host: str,
        limits: OwnLimits,
        files: Sequence[str] = (),
        uploaded: float = 0,
    ) -> None:
        """Give a user a new cache, which holds as many of the last of these files as fit."""
        self._devices[user] = DeviceEntry(host, next(_serials), tuple(files), limits, uploaded)
        if files and not self._terms.holds_plan:
            self.files_of(user)  # It starts with this call. A later crash is to leave it empty.
            self._devices[user] = self._devices[user]._replace(first_files=())

    def resume_device(self, user: str, host: str, limits: OwnLimits, held: Sequence[str]) -> None:
        """Bring back a user's cache. It holds these files under the policy `plan`, else none."""
        uploaded = self._terms.uploaded.get(self.name, {}).get(user, 0)
        self.start_device(user, host, limits, held if self._terms.holds_plan else (), uploaded)

    def change_limits(self, user: str, limits: OwnLimits) -> None:
        """Let a user's cache start again under new limits, with what it holds."""
        entry = self._devices[user]
        if limits != entry.limits:
            self.start_device(user, entry.host, limits, self.files_of(user), entry.uploaded)

    def restart_device(self, user: str) -> None:
        """Let a user's cache start again, as after a crash."""
        if entry := self._devices.get(user):
            self._devices[user] = entry._replace(life=next(_serials))

    def stop_device(self, user: str) -> None:
        del self._devices[user]
        self._faults = [(ends, each) for ends, each in self._faults if each.user != user]

    def files_of(self, user: str) -> list[str]:
        """The files that a user's device holds, in the order in which they came."""
        for _ in range(MAX_CRASHES_IN_A_ROW):
            if (files := self._call(ListFilesWork(user))) is not None:
                return list(files)
        raise CachesKeepCrashingError(f"the device of {user!r} keeps crashing")

    def serve(self, pairs: Sequence[tuple[str, str]]) -> Holders:
        """Meet each (user, file) request in turn, and return who held its file."""
        holders: Holders = []
        step = _REQUESTS_IN_A_CALL[self._orchestrator.layout.is_shared]
        for first in range(0, len(pairs), step):
            users, files = zip(*pairs[first : first + step], strict=True)
            reach, popularity = self._reach(users, self._random), self._terms.recent.add(files)
            times = map(float, itertools.count(self.totals.requests))
            requests = map(
                FileRequest, users, files, times, reach, itertools.repeat(1.0), popularity
            )
            holders += self._call(ServeWork(list(requests)))
        return holders

    def follow(
        self,
        epoch: int,
        caches: Mapping[str, Sequence[str]],
        profiles: Mapping[str, Profile],
        not_installed: Sequence[str],
    ) -> list[str]:
        """Give the devices a plan that has been committed. Returns the members who were silent."""
        members = sorted(self._devices)
        plan = self._agreed(caches, profiles)
        parts = {user: plan.part(user) for user in members if user not in not_installed}
        reach = self._reach(members, self._stream("plan reach", epoch))
        for user in parts.keys() & self.uploaded.keys():
            self._devices[user] = self._devices[user]._replace(uploaded=0)
        silent: list[str] = self._call(
            FollowPlanWork(parts, dict(zip(members, reach, strict=True)))
        )
        for user in parts if self._terms.holds_plan else ():
            self._devices[user] = self._devices[user]._replace(first_files=parts[user].files)
        return silent

    def store_totals(self) -> None:
        self._terms.store_totals(self)

    def _agreed(
        self, caches: Mapping[str, Sequence[str]], profiles: Mapping[str, Profile]
    ) -> AgreedPlan:
        """The plan with the requests that it expects: as many of each user as its weight."""
        rows, requests = np.zeros((len(caches), len(self._library.files))), np.zeros(len(caches))
        for row, user in enumerate(caches):
            if (profile := profiles.get(user)) and profile.active:
                rows[row], requests[row] = np.frombuffer(profile.preferences, "<f8"), profile.weight
        catalogue = FileCatalogue(self._library.column, self._terms.recent.shares())
        return AgreedPlan(caches, rows, requests, self._link, catalogue)

    def _reach(self, users: Sequence[str], random: np.random.Generator) -> list[Reach]:
        members = sorted(self._devices)
        row_of = {user: row for row, user in enumerate(members)}
        askers = np.array([row_of[user] for user in users], dtype=np.intp)
        return named_reach(draw_links(askers, len(members), self._link, random), members)

    def _faults_under_way(self) -> list[InjectedFault]:
        """The faults that still last, seeded anew so that each call loses other messages."""
        now, sent = self._orchestrator.clock(), self.totals.messages
        self._faults = [(ends, each) for ends, each in self._faults if now < ends]
        return [each._replace(seed=f"{each.seed} {sent}") for _, each in self._faults]

    def _call(self, work: RadioWork) -> Any:
        """Have the radio do some work, add up what that has sent, and return its result."""
        call = LiveCall(self._number, next(_serials), self._cache_terms, dict(self._devices), work)
        if self._faults:
            call = call._replace(faults=self._faults_under_way())
        self._orchestrator.actors.launch([self.radio])
        for _ in range(MAX_CRASHES_IN_A_ROW):
            if reply := self._orchestrator.call(self.radio, call):
                self.totals += reply.totals
                for user, sent in reply.totals.uploads.items():
                    entry = self._devices[user]
                    self._devices[user] = entry._replace(uploaded=entry.uploaded + sent)
                return reply.result
        raise CachesKeepCrashingError("a process with caches keeps crashing")
