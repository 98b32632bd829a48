"""The caches of the devices in one host, and the calls by which the driver's radio reaches them.

A cache's work is a generator of steps (agents/cache.py), which stays here between calls. `Begin`
starts one and `Resume` gives it what came back, and each is answered with its next step. Messages
between devices leave and enter a host only as the protocol's bytes.
"""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from enum import Enum
from typing import Any, NamedTuple

from ...agents import Agent
from ...agents.adaptive import AdaptiveCache, CacheTerms
from ...agents.cache import Download, FileFacts, PlannedCache, Send, Steps
from ...agents.device_plan import AgreedPlan
from ...agents.host import Host
from ...protocol import ProtocolError, decode, encode
from ...protocol.arrays import problem_of
from ...protocol.peer_messages import PeerMessage
from .library import FileLibrary


class CacheWork(Enum):
    REQUEST = "get a file for the user"
    ANNOUNCE = "tell the neighbours what is held"
    PREFETCH = "download the planned files that pay"


class Begin(NamedTuple):
    """Has a device begin some work, and drop any that it has not finished."""

    cluster: int
    user: str
    serial: int
    """The call's number. A call may arrive twice, and is then answered as it was before."""
    work: CacheWork
    file: str = ""


class Resume(NamedTuple):
    """Gives a device the outcome of its last step."""

    cluster: int
    user: str
    serial: int
    """One more than that of the call which the step answered."""
    outcome: list[bytes] | FileFacts


class Hear(NamedTuple):
    """Hands one message to some of the host's devices. The reply is a list of their replies."""

    cluster: int
    users: tuple[str, ...]
    payload: bytes


class AdoptPlan(NamedTuple):
    """Has adaptive caches take the plan just committed. The reply lists the users who did."""

    cluster: int
    users: tuple[str, ...]
    epoch: int
    popularity: Mapping[str, float]


class GetFiles(NamedTuple):
    """Asks which files a device holds. The reply is None if its agent has just restarted."""

    cluster: int
    user: str


CacheCall = Begin | Resume | Hear | AdoptPlan | GetFiles


class Transmit(NamedTuple):
    """A step that sends a message, to one neighbour or with None to all in reach."""

    payload: bytes
    to: str | None


class WorkDone(NamedTuple):
    """The end of a device's work. For a request, the result is who held the file, if anyone."""

    result: str | None


NextStep = Transmit | Download | WorkDone
"""The reply to `Begin` and `Resume`, unless that is None because the agent has restarted."""


@dataclass
class _HostedCache:
    cache: PlannedCache | AdaptiveCache
    steps: Steps[Any] | None = None
    serial: int = -1
    last_step: NextStep | None = None


class HostedCaches:
    def __init__(self, host: Host, library: FileLibrary, terms: CacheTerms | None) -> None:
        """With `terms` the caches are adaptive, and without them they hold the plan."""
        self._host, self._library, self._terms = host, library, terms
        self._caches: dict[tuple[int, str], _HostedCache] = {}

    def handle(self, call: CacheCall) -> object:
        match call:
            case Hear():
                return self._hear(call)
            case Begin() | Resume():
                return self._next_step(call)
            case AdoptPlan():
                return [user for user in call.users if self._adopt(call, user)]
            case GetFiles():
                hosted = self._find(call.cluster, call.user)
                return hosted and sorted(hosted.cache.files)

    def forget(self, cluster: int, user: str) -> None:
        self._caches.pop((cluster, user), None)

    def _find(self, cluster: int, user: str) -> _HostedCache | None:
        """A device's cache. There is none until the base station has welcomed its agent."""
        if (cluster, user) not in self._caches:
            agent = self._host.running_agent(cluster, user)
            if not (agent and agent.installed and agent.profile):
                return None
            self._caches[cluster, user] = _HostedCache(self._new_cache(agent))
        return self._caches[cluster, user]

    def _new_cache(self, agent: Agent) -> PlannedCache | AdaptiveCache:
        if self._terms:
            return AdaptiveCache(agent.user, self._terms)

        def planned_files() -> list[str]:
            return self._library.named(agent.installed.cache) if agent.installed else []

        return PlannedCache(agent.user, planned_files)

    def _hear(self, call: Hear) -> list[bytes]:
        replies = []
        for message in peer_messages([call.payload]):
            for user in call.users:
                hosted = self._find(call.cluster, user)
                if hosted and (reply := hosted.cache.receive(message)):
                    replies.append(encode(reply))
        return replies

    def _next_step(self, call: Begin | Resume) -> NextStep | None:
        if not (hosted := self._find(call.cluster, call.user)):
            return None
        if call.serial == hosted.serial:
            return hosted.last_step
        outcome: object = None
        if isinstance(call, Begin):
            hosted.steps = _steps_of(hosted.cache, call)
        elif hosted.steps and call.serial == hosted.serial + 1:
            outcome = peer_messages(came) if isinstance(came := call.outcome, list) else came
        else:
            return None
        hosted.serial = call.serial
        try:
            step = hosted.steps.send(outcome)
            if isinstance(step, Send):
                hosted.last_step = Transmit(encode(step.message), step.to)
            else:
                hosted.last_step = step
        except StopIteration as end:
            hosted.steps, hosted.last_step = None, WorkDone(end.value)
        return hosted.last_step

    def _adopt(self, call: AdoptPlan, user: str) -> bool:
        """Give a cache its part of the plan, if its own agent has derived and installed that."""
        hosted, agent = self._find(call.cluster, user), self._host.running_agent(call.cluster, user)
        if not (hosted and agent and agent.installed and agent.installed.epoch == call.epoch):
            return False
        if not (work := agent.work_behind(agent.installed)):
            return False
        (state, plan), library = work, self._library
        problem = problem_of(state)
        agreed = AgreedPlan(
            [library.named(cache) for cache in state.caches(plan).values()],
            problem.preferences * (problem.weights * problem.active)[:, None],
            problem.links,
            library.column,
            call.popularity,
        )
        assert isinstance(hosted.cache, AdaptiveCache)
        hosted.cache.adopt(agreed.part(state.users.index(user)))
        return True


def _steps_of(cache: PlannedCache | AdaptiveCache, call: Begin) -> Steps[Any]:
    if call.work is CacheWork.REQUEST:
        return cache.request(call.file)
    assert isinstance(cache, AdaptiveCache)
    return cache.announce() if call.work is CacheWork.ANNOUNCE else cache.prefetch()


def peer_messages(payloads: list[bytes]) -> list[PeerMessage]:
    """Decode messages between devices. Bytes that are no such message are as good as lost."""
    messages = []
    for payload in payloads:
        with suppress(ProtocolError):
            if isinstance(message := decode(payload), PeerMessage):
                messages.append(message)
    return messages
