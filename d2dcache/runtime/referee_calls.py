"""A station's calls to its referee.

A station starts without a referee, so a run without disputes never pays for one. When it needs one,
its step says so, and the driver launches one. It replaces one that has crashed or hung in the same
way. The driver does not wait for the start, so other clusters go on. The station's first call is
therefore an empty one, whose answer says that the referee is ready.

The referee solves one state at a time, and each solve is timed by itself. So a cluster may have to
wait for a start or for its turn, but never fails because of another's state.
"""

import itertools
from typing import NamedTuple

from ..protocol.host_requests import RefereeReply, RefereeRequest
from .host_calls import Clock
from .transport import Transport

_LONGEST_START_SECONDS = 120.0

RefereeAnswer = tuple[RefereeRequest, RefereeReply]


class _RefereeCall(NamedTuple):
    tag: int
    request: RefereeRequest


class RefereeCalls:
    """Keeps at most one call under way, and ends each with a reply, be it only a failure.

    Its tags are negative, unlike those of the calls to hosts.
    """

    def __init__(self, transport: Transport, clock: Clock, timeout_seconds: float) -> None:
        self._transport = transport
        self._clock = clock
        self._timeout_seconds = timeout_seconds
        self._tags = itertools.count(-1, -1)
        self._since = 0.0
        """When the wait for the referee's start, or else for its solve, began."""
        self.connect(None)

    def connect(self, referee: str | None) -> None:
        """Use the referee of this name from now on, or none, and forget any call under way."""
        self.needs_launch = False
        """Whether the driver is to launch a new referee."""
        self._referee = referee
        self._call: _RefereeCall | None = None
        self._empty_call: int | None = None
        """The tag of the first call, for as long as the referee is starting."""
        if referee:
            self._empty_call = next(self._tags)
            self._transport.start(referee, None, self._empty_call)

    def offer(self, request: RefereeRequest) -> None:
        """Begin a call if the referee is there and free. If not, offer the request again later."""
        if self._referee is None:
            self.needs_launch = True
        elif self._call is None:
            self._call, self._since = _RefereeCall(next(self._tags), request), self._clock()
            self._transport.start(self._referee, request, self._call.tag)

    def collect(self, ended: dict[int, RefereeReply | None]) -> RefereeAnswer | None:
        """End the call under way, if it is among the `ended` calls or its time is up."""
        if self._empty_call in ended:
            self._empty_call, self._since = None, self._clock()
        if (call := self._call) is None:
            return None
        if reply := ended.get(call.tag):
            self._call = None
            return call.request, reply
        waited = self._clock() - self._since
        if call.tag in ended:
            failure = "the referee crashed"
        elif self._empty_call is None and waited >= self._timeout_seconds:
            failure = f"the referee gave no plan within {self._timeout_seconds:g} s"
        elif self._empty_call is not None and waited >= _LONGEST_START_SECONDS:
            failure = f"the referee did not start within {_LONGEST_START_SECONDS:g} s"
        else:
            return None
        self._call, self._referee, self.needs_launch = None, None, True
        return call.request, RefereeReply(failure=failure)
