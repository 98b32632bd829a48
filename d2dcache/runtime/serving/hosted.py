"""The caches of one user in that user's own host, and the calls by which a radio reaches them."""

from collections.abc import Sequence
from contextlib import suppress
from enum import Enum
from typing import Any, NamedTuple

from ...agents.cache import DevicePast
from ...agents.cache_group import CacheGroup, Step, single_step
from ...agents.policy import CacheTerms, PolicySource
from ...protocol import ProtocolError, decode, encode
from ...protocol.peer_messages import PeerMessage
from ..transport import Handler


class CacheCall(NamedTuple):
    """Has a user's caches take a step each. The reply lists what each step gave."""

    serial: tuple[bytes, int]
    """The radio's id and the call's number. A call that comes twice is answered as before."""
    user: str
    start: tuple[CacheTerms, DevicePast] | None
    """What new caches begin with, if the user is to get new ones first."""
    steps: list[tuple[int, Step]]
    """Each step, after the number of its policy. Messages between devices are encoded."""


class CacheTrouble(Enum):
    NO_CACHES = "the host has restarted, and its caches are gone"


class HostWithCaches:
    """A host that also keeps its one user's caches, one for each policy."""

    def __init__(self, agents: Handler, policies: Sequence[PolicySource]) -> None:
        self._agents, self._policies = agents, policies
        self._groups: list[CacheGroup] = []
        self._last: tuple[object, list[Any]] = None, []

    def handle(self, request: Any) -> object:
        if not isinstance(request, CacheCall):
            return self._agents.handle(request)
        if request.serial != self._last[0]:
            if request.start:
                self._start(request.user, *request.start)
            if not self._groups:
                return CacheTrouble.NO_CACHES
            self._last = request.serial, [self._take(*each) for each in request.steps]
        return self._last[1]

    def _start(self, user: str, terms: CacheTerms, past: DevicePast) -> None:
        self._groups = [CacheGroup(terms) for _ in self._policies]
        for group, policy in zip(self._groups, self._policies, strict=True):
            with policy.running() as make:
                group.start(user, make, past)

    def _take(self, number: int, step: Step) -> object:
        method, to, arguments = step
        if arguments and isinstance(arguments[0], bytes):
            if (message := decoded(arguments[0])) is None:
                return None
            arguments = message, *arguments[1:]
        with self._policies[number].running():
            return encoded(self._groups[number].play(single_step((method, to, arguments))))


def encoded(value: Any) -> Any:
    """The value with each message between devices, be it alone or in a list, as its bytes."""
    if isinstance(value, list):
        return list(map(encoded, value))
    return encode(value) if isinstance(value, PeerMessage) else value


def decoded(value: Any) -> Any:
    """The reverse of `encoded`. Bytes that are no message between devices are as good as lost."""
    if isinstance(value, list):
        return [each for each in map(decoded, value) if each is not None]
    if not isinstance(value, bytes):
        return value
    with suppress(ProtocolError):
        if isinstance(message := decode(value), PeerMessage):
            return message
    return None
