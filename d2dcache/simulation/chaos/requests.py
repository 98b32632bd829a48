"""One request of a live run, watched from outside: its time, who served it, and what it cost.

The backend shows a `WatchedRequest` every call that the driver makes to a host, and every reply.
caches.py has checked by then that no reply offers a file which its sender lacks.

A request is *calm* if no fault strikes during it, no host is stalled, and the asker's agent is up.
Its holder and its cost are then known exactly. Otherwise they are only bounded, because a message
that was sent may not have arrived.
"""

from collections import Counter
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from msgspec.structs import asdict

from ...agents.cache import Download
from ...coordinator.entries import Noted, Rejoined
from ...protocol import decode
from ...protocol.peer_messages import Transfer
from ...runtime.live.hosted_caches import Begin, Hear, Resume, Transmit, WorkDone
from ...runtime.live.traffic import LiveTraffic, RequestOutcome
from .cluster import SimulatedCluster
from .promises import Promise, require
from .timeline import LATENCY, ROUND

_MAY_BE_LOST = ("transfers", "messages", "message_bytes")
"""The totals that leave out what a device sent in vain."""


class Trouble(NamedTuple):
    """The faults of a whole run so far, in numbers that only rise."""

    faults: int
    stalls_begun: int
    stalls_ended: int


class WatchedRequest:
    """Checks one request against the promise of `serving`."""

    def __init__(
        self,
        cluster: SimulatedCluster,
        asker: str,
        file: str,
        in_reach: Mapping[str, set[str]],
        trouble: Callable[[], Trouble],
    ) -> None:
        """`in_reach` has the files that the asker and each neighbour in its reach now hold."""
        self._cluster, self._clock = cluster, cluster.schedule.clock
        self._asker, self._file, self._in_reach = asker, file, in_reach
        self._trouble, self._trouble_before = trouble, trouble()
        self._journal_length = len(cluster.journal)
        self._start = self._clock.now
        """When the request began, moved on by the time that was lost to the asker's own faults."""
        self._own_call: Begin | Resume | None = None
        self._own_call_time = 0
        self._lost_since: int | None = None
        """When the asker's call was lost or found no agent, until it has been recovered."""
        self._recoveries = 0
        self._suppliers: set[str] = set()
        """The users who have sent the file, or the asker if it found it in its own cache."""
        self._sent: Counter[str] = Counter()
        """What the devices really sent and downloaded, by the fields of `LiveTraffic`."""
        self._uploads: Counter[str] = Counter()

    def called(self, call: object) -> None:
        """Note a call from the driver to a host."""
        if self._lost_since is not None:
            self._start += self._clock.now - self._lost_since
            self._lost_since = None
        if isinstance(call, Begin | Resume):
            self._own_call, self._own_call_time = call, self._clock.now
        self._check_time()

    def answered(self, call: Any, reply: Any) -> None:
        """Note a host's reply as it was sent, or None if the call was lost."""
        if self._own_call and call is self._own_call:
            self._start += max(0, self._clock.now - self._own_call_time - LATENCY)  # A stall.
            self._note_step(self._own_call, reply)
        elif isinstance(call, Hear) and call.cluster == self._cluster.request.cluster:
            for payload in reply or ():
                if (transfer := self._note_message(payload)) and transfer.file == self._file:
                    self._suppliers.add(transfer.user)

    def check_error(self) -> None:
        """Check that a request which raised an error had lost its own device."""
        self._require(self._recoveries > 0, "failed, though the asker's device had answered")

    def check_outcome(
        self, outcome: RequestOutcome, before: LiveTraffic, after: LiveTraffic
    ) -> None:
        """Check the request once it has returned. `before` and `after` are the cluster's totals."""
        is_calm = not (self._stalls() or self._recoveries)
        is_calm &= self._trouble().faults == self._trouble_before.faults
        self._check_time()
        self._check_holder(outcome, is_calm)
        self._check_journal()
        self._check_totals(outcome, before, after, is_calm)

    def _note_step(self, call: Begin | Resume, step: object) -> None:
        match step:
            case None:
                self._lost_since = self._clock.now
                self._recoveries += 1
            case Transmit():
                self._note_message(step.payload)
            case Download():
                self._sent["downloads"] += 1
            case WorkDone() if isinstance(call, Begin):
                self._suppliers.add(call.user)

    def _note_message(self, payload: bytes) -> Transfer | None:
        """Count a message between devices, and return it if it carries a file."""
        self._sent.update(messages=1, message_bytes=len(payload))
        if not isinstance(message := decode(payload), Transfer):
            return None
        self._sent["transfers"] += 1
        self._uploads[message.user] += 1
        return message

    def _stalls(self) -> int:
        """How many stalls were under way when the request began, or have begun since."""
        return self._trouble().stalls_begun - self._trouble_before.stalls_ended

    def _check_time(self) -> None:
        """Check that the request has taken at most a round for each stall, beyond its calls.

        Each try has at most a fetch from every neighbour, a query, an offer and a pass, and each of
        those takes two calls. The first step and a download take one more each.
        """
        calls = (1 + self._recoveries) * (2 * (len(self._in_reach) + 2) + 2)
        is_in_time = self._clock.now - self._start <= self._stalls() * ROUND + calls * LATENCY
        self._require(is_in_time, f"takes too long for {self._stalls()} stall(s)")

    def _check_holder(self, outcome: RequestOutcome, is_calm: bool) -> None:
        asker, holder = self._asker, outcome.holder
        source = {None: "base-station", asker: "own"}.get(holder, "neighbour")
        self._require(outcome.source == source, f"has the source {outcome.source}, not {source}")
        is_true = holder is None or (holder in self._suppliers and holder in self._in_reach)
        self._require(is_true, f"names {holder}, who is out of reach or did not send the file")
        self._require(holder or self._sent["downloads"], "was met by nobody")
        if is_calm:
            holders = [user for user, files in self._in_reach.items() if self._file in files]
            due = asker if asker in holders else min(holders, default=None)
            self._require(holder == due, f"was met by {holder}, and the first holder is {due}")

    def _check_journal(self) -> None:
        """Check that nothing was written, except what bringing back the asker's agent may write."""
        for entry in self._cluster.journal[self._journal_length :]:
            is_recovery = self._recoveries and isinstance(entry, Noted | Rejoined)
            self._require(is_recovery, f"wrote {type(entry).__name__} to the journal")

    def _check_totals(
        self, outcome: RequestOutcome, before: LiveTraffic, after: LiveTraffic, is_calm: bool
    ) -> None:
        counted, earlier = asdict(after), asdict(before)
        uploads = Counter(counted.pop("uploads"))
        self._require(uploads.total() == after.transfers, "left uploads that do not add up")
        uploads.subtract(before.uploads)
        real = self._sent + Counter(
            requests=1,
            own_hits=outcome.source == "own",
            neighbour_hits=outcome.source == "neighbour",
        )
        for name, total in counted.items():
            added = total - earlier[name]
            least = real[name] if is_calm or name not in _MAY_BE_LOST else real["neighbour_hits"]
            self._require(least <= added <= real[name], f"added {added} {name}, not {real[name]}")
        self._require(uploads <= self._uploads, "counted an upload for the wrong device")

    def _require(self, holds: object, otherwise: str) -> None:
        require(
            holds, Promise.SERVING, f"the request of {self._asker} for {self._file} {otherwise}"
        )
