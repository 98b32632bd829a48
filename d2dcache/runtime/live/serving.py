"""The radio of one live cluster, which the driver plays for the devices in their hosts.

The devices make every decision. The driver draws who is in reach, carries each message to the hosts
of those devices, and counts. It knows no cache, and no station takes part. A request that a
neighbour meets goes like this:

    asker's host   Begin   ->  Query
    all in reach   Hear    ->  Answers        at once, waiting one round at most
    asker's host   Resume  ->  Fetch
    the holder     Hear    ->  Transfer       waiting one round at most
    asker's host   Resume  ->  done
"""

import itertools
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...agents.cache import Download, FileFacts, Send, Steps
from ...agents.radio import DeviceRadio
from ...common.errors import RunError
from ...common.streams import random_stream
from ...coordinator.entries import Founded
from ...protocol import encode
from ...protocol.messages import LinkTable
from ...protocol.peer_messages import PeerMessage
from ..orchestrator import MAX_CRASHES_IN_A_ROW, Orchestrator
from .caching import RecentRequests
from .hosted_caches import (
    AdoptPlan,
    Begin,
    CacheWork,
    Hear,
    NextStep,
    Resume,
    WorkDone,
    peer_messages,
)
from .traffic import LiveTraffic


@dataclass(frozen=True)
class ServingTerms:
    """What all of a run's clusters share when they serve requests."""

    is_adaptive: bool = False
    recent: RecentRequests = field(default_factory=RecentRequests)
    """The run's last requests, from which popularity is counted."""


class _LostDeviceError(Exception):
    """A device has restarted, or has not answered in time, and its work cannot go on."""


class ClusterRadio:
    """Carries one cluster's messages between its devices, and counts the traffic.

    Each call takes `hosts`, the host of every present member. Calls must take turns.
    """

    def __init__(
        self, orchestrator: Orchestrator, number: int, founded: Founded, serving: ServingTerms
    ) -> None:
        links = founded.terms.links
        assert not isinstance(links, LinkTable), "a live run has one link probability"
        self._orchestrator, self._number, self._name = orchestrator, number, founded.name
        self._serving, self._link, self._seed = serving, links, founded.terms.rules.seed
        self._random = random_stream(self._seed, self._name, "reach")
        self._radio = DeviceRadio(self._deliver, self._download)
        self._serials = itertools.count()
        self._requests = self._own_hits = self._neighbour_hits = self._message_bytes = 0
        self._hosts: Mapping[str, str] = {}
        self._silent: set[str] = set()
        """The hosts that have failed to answer in the call under way, and are not asked again."""

    @property
    def traffic(self) -> LiveTraffic:
        counts = self._radio.counts
        senders = sorted({*counts.served, *counts.passed})
        uploads = {u: round(counts.served.get(u, 0) + counts.passed.get(u, 0)) for u in senders}
        return LiveTraffic(
            requests=self._requests,
            own_hits=self._own_hits,
            neighbour_hits=self._neighbour_hits,
            transfers=sum(uploads.values()),
            prefetches=round(counts.prefetches),
            downloads=round(counts.misses + counts.prefetches),
            messages=counts.messages,
            message_bytes=self._message_bytes,
            uploads=uploads,
        )

    def request(
        self, hosts: Mapping[str, str], user: str, file: str, recover: Callable[[], object]
    ) -> str | None:
        """Have a device get a file. Returns who held it, or None if the base station sent it.

        If the device crashes meanwhile, `recover` brings its agent back, and it asks again.
        """
        self._hosts, self._silent = hosts, set()
        reach = self._reach(user, self._random)
        self._serving.recent.add(file)
        for _ in range(MAX_CRASHES_IN_A_ROW):
            with suppress(_LostDeviceError):
                holder = self._radio.carry(self._remote(user, CacheWork.REQUEST, file), reach)
                self._requests += 1
                self._own_hits += holder == user
                self._neighbour_hits += holder not in (user, None)
                return holder
            recover()
        raise RunError(f"the device of {user!r} keeps crashing")

    def follow_plan(self, hosts: Mapping[str, str], epoch: int, new_copies: int) -> None:
        """Let the caches take up a plan that has just been committed.

        Caches that hold the plan have done so already, by prefetching its `new_copies`. Adaptive
        ones now adopt it, announce and prefetch. One that is silent goes on with its old plan.
        """
        if not self._serving.is_adaptive:
            self._radio.counts.prefetches += new_copies
            return
        self._hosts, self._silent = hosts, set()
        popularity = self._serving.recent.shares()
        replies = self._call_hosts(
            sorted(hosts), lambda users: AdoptPlan(self._number, users, epoch, popularity)
        )
        random = random_stream(self._seed, self._name, "plan reach", epoch)
        reach = {user: self._reach(user, random) for user in sorted(hosts)}
        for work in (CacheWork.ANNOUNCE, CacheWork.PREFETCH):
            for user in sorted(user for reply in replies for user in reply):
                with suppress(_LostDeviceError):
                    self._radio.carry(self._remote(user, work), reach[user])

    def _reach(self, user: str, random: np.random.Generator) -> list[str]:
        """Draw who is in a user's reach. The draws are those of the replay, one for each member."""
        members = sorted(self._hosts)
        is_linked = (random.random(len(members)) < self._link).tolist()
        return [other for other in itertools.compress(members, is_linked) if other != user]

    def _remote(self, user: str, work: CacheWork, file: str = "") -> Steps[str | None]:
        """The steps of a device in its host, as if it were an object here."""
        step = self._step(Begin(self._number, user, next(self._serials), work, file), work)
        while not isinstance(step, WorkDone):
            if isinstance(step, Download):
                outcome = yield step
            else:
                (message,) = peer_messages([step.payload])
                outcome = [encode(reply) for reply in (yield Send(message, step.to))]
                self._message_bytes += len(step.payload) + sum(map(len, outcome))
            step = self._step(Resume(self._number, user, next(self._serials), outcome), work)
        return step.result

    def _step(self, call: Begin | Resume, work: CacheWork) -> NextStep:
        """Get a device's next step. A request outwaits a stall, and other work waits one round."""
        step: NextStep | None
        if work is CacheWork.REQUEST:
            step = self._orchestrator.call(self._hosts[call.user], call)
        else:
            step = next(iter(self._call_hosts([call.user], lambda _: call)), None)
        if step is None:
            raise _LostDeviceError
        return step

    def _deliver(self, users: Sequence[str], message: PeerMessage) -> list[PeerMessage]:
        payload = encode(message)
        by_host = self._call_hosts(users, lambda hearers: Hear(self._number, hearers, payload))
        replies = peer_messages([reply for replies in by_host for reply in replies])
        return sorted(replies, key=lambda reply: reply.user)  # Whichever hosts they share.

    def _call_hosts(
        self, users: Sequence[str], call_for: Callable[[tuple[str, ...]], object]
    ) -> list[Any]:
        """Call these users' hosts at once, and return the replies that come within a round."""
        by_host = defaultdict(list)
        for user in users:
            if (host := self._hosts[user]) not in self._silent:
                by_host[host].append(user)
        calls = {host: call_for(tuple(hosted)) for host, hosted in by_host.items()}
        replies = self._orchestrator.call_all(calls, self._orchestrator.pace.round_seconds)
        self._silent.update(calls.keys() - replies.keys())
        return list(replies.values())

    def _download(self, file: str) -> FileFacts:
        return FileFacts(1.0, self._serving.recent.share(file))
