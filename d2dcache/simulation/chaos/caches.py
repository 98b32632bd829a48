"""A real live host that checks every call to its caches against what they hold before and after."""

from collections.abc import Iterator
from typing import Any

from ...agents.adaptive import CacheTerms
from ...agents.policies.tuning import DEVICE_RULES, Tuning
from ...protocol import decode
from ...protocol.peer_messages import Answer, Transfer
from ...runtime.live.host import LiveHost
from ...runtime.live.hosted_caches import Begin, CacheCall, CacheWork, Hear, WorkDone
from ...runtime.live.library import FileLibrary
from .faults import FaultSchedule
from .promises import Promise, require
from .reference import CACHE_SIZE, FILE_IDS, files_in

DeviceKey = tuple[int, str]
"""A device's cluster and user."""


def draw_cache_terms(schedule: FaultSchedule) -> CacheTerms:
    """Draw the terms of adaptive caches. Prices are low, so that devices do prefetch and pass."""
    choice = schedule.random.choice
    return CacheTerms(
        capacity=CACHE_SIZE,
        slots=CACHE_SIZE,
        prefetch_price=choice([0.0, 0.1]),
        transfer_price=choice([0.0, 0.05]),
        tuning=Tuning(rule=choice([None] * 6 + [*DEVICE_RULES])),
    )


class WatchedHost(LiveHost):
    """A `LiveHost` into whose agents and caches chaos looks directly, and not through its calls."""

    def __init__(self, terms: CacheTerms | None, **options: Any) -> None:
        super().__init__(FileLibrary(FILE_IDS), terms, **options)
        self._is_adaptive = terms is not None

    def holdings(self) -> dict[DeviceKey, set[str]]:
        """The files that each device holds. A host makes a device's cache only at its first use."""
        caches = {key: set(each.cache.files) for key, each in self._caches._caches.items()}
        return caches if self._is_adaptive else self._installed_files() | caches

    def handle(self, request: Any) -> object:
        if not isinstance(request, CacheCall):
            return super().handle(request)
        held, states = self.holdings(), self._agent_states()
        reply = super().handle(request)
        _require(self._agent_states() == states, "a call to a cache changed an agent's state")
        self._check_caches(request.cluster, held)
        for user, file in _claims(request, reply):
            is_held = file in held.get((request.cluster, user), ())
            _require(is_held, f"{user} offered or served {file}, which it does not hold")
        return reply

    def _check_caches(self, cluster: int, before: dict[DeviceKey, set[str]]) -> None:
        """Check what every cache holds after a call to those of one cluster."""
        installed = self._installed_files()
        for key, files in self.holdings().items():
            its_cluster, user = key
            _require(len(files) <= CACHE_SIZE, f"the cache of {user} holds {len(files)} files")
            is_own_doing = its_cluster == cluster or files == before.get(key, set())
            _require(is_own_doing, f"another cluster changed the cache of {user}")
            is_planned = self._is_adaptive or files == installed.get(key)
            _require(is_planned, f"the cache of {user} is not its part of the plan")

    def _installed_files(self) -> dict[DeviceKey, set[str]]:
        return {
            (cluster, user): set(files_in(agent.installed.cache))
            for cluster, agents in self._host._clusters.items()
            for user, agent in agents.items()
            if agent.installed
        }

    def _agent_states(self) -> dict[DeviceKey, dict[str, object]]:
        """A copy of every agent's attributes, among which are its profile, plan and last vote."""
        return {
            (cluster, user): vars(agent) | {"_sent": dict(agent._sent)}
            for cluster, agents in self._host._clusters.items()
            for user, agent in agents.items()
        }


def _claims(call: CacheCall, reply: Any) -> Iterator[tuple[str, str]]:
    """The users who say in this reply that they hold a file, each with the file."""
    match call:
        case Begin(work=CacheWork.REQUEST) if isinstance(reply, WorkDone):
            yield call.user, call.file
        case Hear():
            for message in map(decode, reply):
                if isinstance(message, Answer | Transfer):
                    yield message.user, message.file


def _require(holds: bool, otherwise: str) -> None:
    require(holds, Promise.SERVING, otherwise)
