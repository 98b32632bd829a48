"""The links between a base station and one cluster's agents. All their messages pass here.

The links do two things. They log each message, so that an epoch with trouble can be drawn. And they
carry out the message faults: a message that is struck is dropped, or is held until its time and
then goes along with the next request or reply on its link.
"""

import heapq
from collections import deque
from collections.abc import Mapping
from typing import Literal

from msgspec import Struct
from msgspec.structs import replace

from ..coordinator.history import Incident
from ..protocol.faults import InjectedFault
from ..protocol.host_requests import Delivery, HostReply, HostRequest
from ..protocol.wire import kind_of
from .host_calls import Clock
from .outages import AT_ONCE, NEVER, STATION, Outages

MOST_LOG_LINES = 50_000
"""The longest log of one epoch. A longer one loses its beginning."""

Fate = Literal["", "lost", "held", "late"]
"""What became of a message that was struck. One that is held is logged again as it comes, late."""


class LoggedMessage(Struct, frozen=True, gc=False):
    """A message from one of the `users`, or from the station to all of them."""

    time_s: float
    kind: str
    users: tuple[str, ...]
    is_from_station: bool
    fate: Fate = ""


LogLine = LoggedMessage | Incident
COMMITTED = "committed"
"""The event that stands for the commit in a log."""


class StationLinks:
    """Carries one cluster's mail `down` to the hosts and `up` from them."""

    def __init__(self, clock: Clock) -> None:
        self.log: deque[LogLine] = deque(maxlen=MOST_LOG_LINES)
        self.is_troubled = False
        """Whether the request under way has met a fault, or an incident that is trouble."""
        self._clock = clock
        self._outages = Outages()
        self._hosts: Mapping[str, str] = {}
        self._held: dict[tuple[str, str], list[tuple[float, bytes]]] = {}
        """The messages that are held on each link, each after its time of arrival."""
        self._arrivals: list[tuple[float, str]] = []
        """A heap of those times, each with the user whose link it is."""

    def open(self, hosts: Mapping[str, str]) -> None:
        """Begin the log of a new request. A user who has a new device is rid of its faults."""
        for user in self._hosts if self._outages else ():
            if hosts.get(user) != self._hosts[user]:
                self._outages.end_for(user)
        self._hosts, self.is_troubled = hosts, False
        self._restart_log()

    def note(self, incident: Incident) -> None:
        """Log an incident, which happens now."""
        self.log.append(replace(incident, time_s=self._clock()))
        self.is_troubled |= incident.is_trouble and incident.event != COMMITTED

    def take_log(self) -> list[LogLine]:
        lines = list(self.log)
        self._restart_log()
        return lines

    def down(self, request: HostRequest) -> HostRequest:
        """Return the station's request as it reaches the hosts, and begin the faults in it."""
        now, deliveries = self._now(), list[Delivery]()
        is_faulty = self._is_faulty()
        for users, content in request.deliveries:
            if isinstance(content, InjectedFault):
                self._outages.begin(content, now)
                is_faulty = self._is_faulty()
                continue
            if isinstance(content, bytes):
                if is_faulty:
                    users = tuple(each for each in users if self._passes(STATION, each, content))
                self.log.append(LoggedMessage(now, kind_of(content), users, True))
            deliveries.append((users, content))
        for user in request.users if self._held else ():
            for payload in self._release(STATION, user, now):
                deliveries.insert(self._place_among(len(deliveries)), ((user,), payload))
        return replace(request, deliveries=deliveries)

    def up(self, request: HostRequest, reply: HostReply) -> None:
        """Leave in a host's reply only the mail that reaches the station now."""
        now = self._now()
        is_faulty = self._is_faulty()
        for user, mail in zip(request.users, reply.mail, strict=True):
            if is_faulty:
                mail[:] = [each for each in mail if self._passes(user, STATION, each)]
            for payload in mail:
                self.log.append(LoggedMessage(now, kind_of(payload), (user,), False))
            for payload in self._release(user, STATION, now) if self._held else ():
                mail.insert(self._place_among(len(mail)), payload)

    @property
    def holds_messages(self) -> bool:
        return bool(self._arrivals)

    def take_due_users(self) -> list[str]:
        """The users with held messages whose time has come. A call to them brings those along."""
        users = []
        while self._arrivals and self._arrivals[0][0] <= self._clock():
            users.append(heapq.heappop(self._arrivals)[1])
        return list(dict.fromkeys(users))

    def seconds_to_next_arrival(self) -> float:
        return self._arrivals[0][0] - self._clock() if self._arrivals else NEVER

    # Chaos overrides the next four, to add faults of its own and to keep the whole log.

    def _is_faulty(self) -> bool:
        return bool(self._outages)

    def _arrival(self, sender: str, receiver: str, payload: bytes) -> float:
        return self._outages.arrival(sender, receiver)

    def _place_among(self, others: int) -> int:
        """Where a held message goes among so many others that arrive with it."""
        return others

    def _restart_log(self) -> None:
        self.log.clear()

    def _now(self) -> float:
        now = self._clock()
        if self._outages:
            self._outages.expire(now)
        return now

    def _passes(self, sender: str, receiver: str, payload: bytes) -> bool:
        """Whether a message arrives at once. If not, it is logged, and dropped or held."""
        arrival = self._arrival(sender, receiver, payload)
        if arrival != AT_ONCE:
            self._log_struck(sender, receiver, payload, "lost" if arrival == NEVER else "held")
            if arrival != NEVER:
                self._hold(sender, receiver, payload, arrival)
        return arrival == AT_ONCE

    def _hold(self, sender: str, receiver: str, payload: bytes, arrival: float) -> None:
        self._held.setdefault((sender, receiver), []).append((arrival, payload))
        if arrival > self._clock():
            heapq.heappush(self._arrivals, (arrival, sender or receiver))

    def _release(self, sender: str, receiver: str, now: float) -> list[bytes]:
        """Take the held messages of a link whose time has come."""
        held = self._held.pop((sender, receiver), ())
        if later := [each for each in held if each[0] > now]:
            self._held[sender, receiver] = later
        due = [payload for arrival, payload in held if arrival <= now]
        for payload in due:
            self._log_struck(sender, receiver, payload, "late")
        return due

    def _log_struck(self, sender: str, receiver: str, payload: bytes, fate: Fate) -> None:
        users, is_from_station = (sender or receiver,), sender == STATION
        self.log.append(
            LoggedMessage(self._clock(), kind_of(payload), users, is_from_station, fate)
        )
        self.is_troubled = True
