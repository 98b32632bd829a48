"""One request of a live run, watched from outside: its time, who served it, and what it cost.

A request is *calm* if no fault strikes during it and no host is stalled. If the program has also
just asked every device for its files, the holder and the cost are known exactly. Otherwise they
are only bounded, because a message that was sent may not have arrived.
"""

from collections.abc import Collection, Mapping

from msgspec.structs import asdict

from ...agents.totals import TrafficTotals
from ...runtime.live.traffic import RequestOutcome
from .backend import SimulatedBackend, Trouble
from .cluster import SimulatedCluster
from .policies import due_outcome, require_serving, require_sound
from .timeline import LATENCY, ROUND


class WatchedRequest:
    """Checks one request against the promise of `serving`. Make it just before the request."""

    def __init__(
        self, cluster: SimulatedCluster, backend: SimulatedBackend, policy: str, asker: str
    ) -> None:
        self._cluster, self._backend, self._policy, self._asker = cluster, backend, policy, asker
        self._host = cluster.checker.hosts[asker]
        self._began, self._entries = cluster.schedule.clock.now, len(cluster.journal)
        self._own_stalls = backend.stalls_of(self._host)

    def check(self, outcome: RequestOutcome, added: TrafficTotals, before: Trouble) -> None:
        """Check what holds under any faults. `added` is what the request added to the totals."""
        (request,), asker, holder = self._backend.last_requests, self._asker, outcome.holder
        self._check_time(self._backend.stalls_since(before), len(request.reach))
        is_unwritten = len(self._cluster.journal) == self._entries
        self._require(is_unwritten, "wrote to the journal")
        source = {None: "base-station", asker: "own"}.get(holder, "neighbour")
        self._require(outcome.source == source, f"has the source {outcome.source}, not {source}")
        self._require(holder in (None, asker, *request.reach), f"names {holder}, out of reach")
        require_sound(added, requests=1)
        is_counted = (added.own_hits, added.neighbour_hits) == (
            source == "own",
            source == "neighbour",
        )
        self._require(is_counted and not added.prefetches, "is miscounted")
        if source == "neighbour":
            self._require(added.uploads.get(str(holder)), "counted an upload for the wrong device")

    def check_holder(
        self,
        holder: str | None,
        added: TrafficTotals,
        before: Trouble,
        held: Mapping[str, list[str]],
        spent: Collection[str],
    ) -> None:
        """Check the request against the files that each device has listed since `before`."""
        (request,) = self._backend.last_requests
        are_lists_true = self._policy == "plan" or self._backend.trouble().faults == before.faults
        if are_lists_true and holder and holder != self._asker:
            can_serve = request.file in held[holder] and holder not in spent
            self._require(can_serve, f"names {holder}, who lacks it")
        if self._backend.is_calm_since(before):
            due, least = due_outcome(request, held, spent)
            self._require(holder == due, f"was met by {holder}, and the first holder is {due}")
            is_exact = self._policy in ("plan", "lru")
            is_right = added.messages == least if is_exact else added.messages >= least
            is_right &= added.message_bytes >= 30 * added.messages
            self._require(is_right, f"added {added.messages} messages, not {least}")

    def _check_time(self, stalls: int, neighbours: int) -> None:
        """Check that the request took at most a round for each stall of a neighbour.

        It has at most a fetch from every neighbour, and six other steps. Each may need a second
        call to a restarted host, and a call takes the way there and back.
        """
        is_stalled, stalls_so_far = self._own_stalls
        if not is_stalled and self._backend.stalls_of(self._host)[1] == stalls_so_far:
            allowed = stalls * ROUND + 4 * (neighbours + 6) * LATENCY
            took = self._cluster.schedule.clock.now - self._began
            self._require(took <= allowed, f"takes too long for {stalls} stall(s)")

    def _require(self, holds: object, otherwise: str) -> None:
        file = self._backend.last_requests[0].file
        require_serving(holds, f"the request of {self._asker} for {file} {otherwise}")


def added_to(before: TrafficTotals, after: TrafficTotals) -> TrafficTotals:
    """The difference between two totals."""
    old, new = asdict(before), asdict(after)
    uploads = {
        user: sent - before.uploads.get(user, 0) for user, sent in new.pop("uploads").items()
    }
    return TrafficTotals(**{key: new[key] - old[key] for key in new}, uploads=uploads)
