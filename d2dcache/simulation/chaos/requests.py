"""One request of a live run, watched from outside: its time, who served it, and what it cost.

A request is *calm* if no fault strikes during it and no host is stalled. If the program has also
just asked every device for its files, the holder and the cost are known exactly. Otherwise they
are only bounded, because a message that was sent may not have arrived.
"""

from collections.abc import Mapping

from msgspec.structs import asdict

from ...agents.totals import TrafficTotals
from ...runtime.live.traffic import RequestOutcome
from .backend import SimulatedBackend
from .cluster import SimulatedCluster
from .policies import require_serving, require_sound
from .timeline import LATENCY, ROUND


class WatchedRequest:
    """Checks one request against the promise of `serving`. Make it before any file is listed."""

    def __init__(
        self, cluster: SimulatedCluster, backend: SimulatedBackend, policy: str, host: str
    ) -> None:
        """`host` is that of the asker's device."""
        self._cluster, self._backend, self._policy, self._host = cluster, backend, policy, host
        self._trouble = backend.trouble()

    def begin(self, asker: str, file: str, totals: TrafficTotals) -> None:
        self._asker, self._file, self._before = asker, file, totals
        self._began, self._entries = self._cluster.schedule.clock.now, len(self._cluster.journal)
        self._own_stalls = self._backend.stalls_of(self._host)

    def check(
        self, outcome: RequestOutcome, totals: TrafficTotals, held: Mapping[str, list[str]] | None
    ) -> None:
        """Check the request once it has returned. `held` is what each device had listed, if any."""
        (request,), trouble = self._backend.last_requests, self._backend.trouble()
        asker, holder, added = self._asker, outcome.holder, self._added(totals)
        stalls = trouble.stalls_begun - self._trouble.stalls_ended
        self._check_time(stalls, len(request.reach))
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
        if held is None:
            return
        holders = sorted(user for user in request.reach if self._file in held[user])
        if self._policy == "plan" or trouble.faults == self._trouble.faults:
            self._require(
                source != "neighbour" or holder in holders, f"names {holder}, who lacks it"
            )
        if not stalls and trouble.faults == self._trouble.faults:
            due = asker if self._file in held[asker] else min(holders, default=None)
            self._require(holder == due, f"was met by {holder}, and the first holder is {due}")
            least = 0 if due == asker else 1 + len(holders) + 2 * bool(holders)
            is_exact = self._policy in ("plan", "lru")
            is_right = added.messages == least if is_exact else added.messages >= least
            is_right &= added.message_bytes >= 30 * added.messages
            self._require(is_right, f"added {added.messages} messages, not {least}")

    def _added(self, totals: TrafficTotals) -> TrafficTotals:
        now, before = asdict(totals), asdict(self._before)
        uploads = {
            user: sent - self._before.uploads.get(user, 0)
            for user, sent in now.pop("uploads").items()
        }
        return TrafficTotals(**{key: now[key] - before[key] for key in now}, uploads=uploads)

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
        require_serving(holds, f"the request of {self._asker} for {self._file} {otherwise}")
