"""The driver's side of the runtime, for scenarios, live runs and chaos alike.

The orchestrator runs hosts, which hold the agents, stations, which hold the clusters' coordinators,
and a referee for a station that asks. Its `actors` starts and stops them. It is given its backend,
disk and clock.

Epochs. `open` queues a cluster's request at its station. The station then advances in steps, one
call at a time. Each reply brings the entries that the step made, and the orchestrator writes them
to the disk before it asks for the next step, which tells the station that they are durable. A
station that has crashed starts over from step 0, and is given its clusters again from the disk.

Direct calls. A live run also calls hosts itself, with `call` and `call_all`. Every reply is
recognised by its call's tag: the station's number for a step, or one that `DirectCalls` gave.

Threads. Several threads may wait in `call`, `call_all` and `hold` at once, each for clusters of its
own. One of them reads the backend's replies for all (see `SharedReader`). The lock guards the
bookkeeping and the disk, and is never held during a call to the backend, so no thread's wait holds
up another's. If a call fails half-way, the run ends, and every waiting thread gets that error.
"""

import threading
import time
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

from ..common.errors import InputError, RunError
from ..coordinator.history import ClusterHistory, Incident
from ..coordinator.loop import EpochReply, EpochRequest, Pace
from ..inputs.own_code import OwnSolver, SolverError
from .direct_calls import DirectCalls
from .host_calls import Clock
from .launcher import Launcher
from .placement import Layout
from .run_log import RunLog
from .scoring import PlanScorer
from .shared_reader import SharedReader
from .station import LONGEST_STEP_SECONDS, ReplyEncoder, Station, StationReply
from .station_links import StationLinks
from .station_view import AwaitedStep, StationView
from .storage import Disk, MemoryDisk
from .transport import Backend, Build

MAX_CRASHES_IN_A_ROW = 5
_RESTARTS_BY_CHANCE = 2
"""How often one agent may restart in one epoch before the user's own solver is blamed."""
_SHORTEST_TIMEOUT_SECONDS = 200.0


class Finished(NamedTuple):
    """A request that a station has carried out, and whose entries are on the disk."""

    station: int
    request: EpochRequest
    reply: Any
    """An EpochReply, what the encoder made of one, or a SyncReply."""


@dataclass
class Orchestrator:
    """Runs hosts and stations on a backend, and writes the stations' entries to a disk.

    A single thread may `open` epochs and `step` for as long as the orchestrator `is_busy`. `hold`
    does both, and any thread may call it.
    """

    backend: Backend
    disk: Disk
    layout: Layout
    pace: Pace
    build_host: Callable[[str], Build]
    """Gives the way to build the host of a given name."""
    scorer: PlanScorer | None = None
    """Scores a plan whose host was lost before it had sent the score."""
    encoder: ReplyEncoder | None = None
    clock: Clock = time.monotonic
    timeout_seconds: float = 0.0
    """The silence after which a run fails. By default it is ten times the stations' patience."""
    on_incident: Callable[[int, int, Incident], None] | None = None
    """A function to call for each incident, with the cluster, the epoch and the incident."""
    on_end: Callable[[], None] | None = None
    """A function to call when the run ends, to free what the run holds."""
    own_solver: OwnSolver | None = None
    longest_step_seconds: float = LONGEST_STEP_SECONDS
    """How long a station may wait for its hosts in one step, during which it takes no request."""
    log: RunLog | None = None
    """What takes the stations' logs and the loss of a node, and whose clock stamps incidents."""
    links_of: Callable[[int], StationLinks] | None = None
    """Gives the links of a cluster, in place of those that its station would make."""

    def __post_init__(self) -> None:
        usual = max(_SHORTEST_TIMEOUT_SECONDS, 10 * self.pace.patience * self.pace.round_seconds)
        self.timeout_seconds = self.timeout_seconds or usual
        self.has_ended = False
        self._failure: Exception | None = None
        self._reader = SharedReader(self._read_replies, self.clock)
        self._lock = self._reader.lock
        self._ending = threading.RLock()
        station = partial(
            Station,
            pace=self.pace,
            hosts_are_shared=self.layout.is_shared,
            encoder=self.encoder,
            clock=self.clock,
            own_solver=self.own_solver.name if self.own_solver else "",
            longest_step_seconds=self.longest_step_seconds,
            run_clock=self.log.clock if self.log else None,
            links_of=self.links_of,
        )
        self.actors = Launcher(
            self.backend, self.layout, self.build_host, station, self.ending_on_failure
        )
        self._restored: dict[int, ClusterHistory] = {}
        self._restarts: dict[int, Counter[str]] = {}
        self._finished: dict[int, Finished] = {}
        """The finished requests, by cluster, that their callers have yet to collect."""
        self._last_write: dict[int, float] = {}
        """When each cluster with an open request last wrote an entry, or else was opened."""
        self._direct_calls = DirectCalls()
        self._scripted_kills = 0
        self._stalls_end = 0.0

    # The end of a run

    def require_running(self) -> None:
        if self.has_ended:
            raise InputError("this live run has ended")

    def end(self, failure: BaseException | None = None) -> None:
        """End the run now. Calls that are waiting raise `failure`, or say that it has ended."""
        with self._lock:
            if not self.has_ended and isinstance(failure, Exception):
                self._failure = failure
            self.has_ended = True
            self._lock.notify_all()
        with self._ending:
            if self.on_end:
                self.on_end()

    @contextmanager
    def ending_on_failure(self) -> Iterator[None]:
        """End the run if the block fails, since the actors may then be out of step with us."""
        self.require_running()
        try:
            yield
        except BaseException as error:
            is_consequence = self.has_ended and isinstance(error, Exception)
            self.end(error)
            if is_consequence:  # Another thread ended the run, and this error only follows.
                raise self._failure or InputError("this live run has ended") from None
            raise

    @contextmanager
    def using_disk(self) -> Iterator[None]:
        """Keep the stations' entries from being written during the block, which uses the disk."""
        with self.ending_on_failure(), self._lock:
            yield

    def note(self, incident: Incident, cluster: str, epoch: int) -> Incident:
        """Log an incident that no station has seen, and return it with its time."""
        with self.using_disk():
            return self.log.note(incident, cluster, epoch) if self.log else incident

    # Replies

    def _wait_until(self, has_arrived: Callable[[], object], timeout_seconds: float) -> bool:
        is_in_time = self._reader.wait_until(
            lambda: self.has_ended or has_arrived(), timeout_seconds
        )
        self.require_running()
        return is_in_time

    def catch_up(self) -> None:
        """Take in what has come meanwhile, such as late replies, and wait for nothing."""
        self._wait_until(lambda: False, 0)

    def _read_replies(self, timeout_seconds: float) -> None:
        """Take the backend's next replies, and put each where its caller looks for it."""
        replies = self.backend.finished(timeout_seconds)
        with self._lock:
            self.require_running()  # Otherwise the disk may be closed.
            if self.log:
                self.log.note_lost(self.backend.lost_nodes)
            for tag, reply in replies:
                if tag >= 0:
                    self._receive(tag, reply)
                else:
                    self._direct_calls.receive(tag, reply)

    # Direct calls

    def call(self, host: str, request: object) -> Any:
        """Call a host directly, and wait even if it is stalled. Returns None if the call was lost.

        No epoch may be open in the cluster that the request concerns.
        """
        with self.ending_on_failure():
            stalled_seconds = max(0.0, self._stalls_end - self.clock())
            replies = self._call_hosts({host: request}, self.timeout_seconds + stalled_seconds)
            if not replies:
                hint = f"; the solver {self.own_solver.name} may hang" if self.own_solver else ""
                raise RunError(f"a device did not answer for {self.timeout_seconds:.0f} s{hint}")
            return replies[host]

    def begin_call(self, actor: str, request: object) -> dict[str, Any]:
        """Call an actor without waiting. The reply will be in the result, under the actor's name.

        It is None if the call was lost. `step` takes in such replies along with the stations'.
        """
        replies: dict[str, Any] = {}
        with self._lock:
            tags = self._direct_calls.expect([actor], replies)
        self.backend.start(actor, request, tags[actor])
        return replies

    def call_all(self, requests: Mapping[str, object], timeout_seconds: float) -> dict[str, Any]:
        """Call each of these hosts at once, and return by host the replies that come in time.

        A host that is silent, or whose call was lost, is missing, as is one that replies None. A
        late reply is dropped. Until it has come, its host is not called again and counts as silent,
        so a stalled device costs one wait, and no calls pile up for it.
        """
        with self.ending_on_failure():
            with self._lock:
                silent = self._direct_calls.overdue_hosts()
            if not silent.isdisjoint(requests):
                self.catch_up()
                with self._lock:
                    silent = self._direct_calls.overdue_hosts()
                requests = {host: each for host, each in requests.items() if host not in silent}
            replies = self._call_hosts(requests, timeout_seconds)
        return {host: replies[host] for host in requests if replies.get(host) is not None}

    def _call_hosts(self, requests: Mapping[str, object], timeout_seconds: float) -> dict[str, Any]:
        """The replies of the calls that end in time, by host, with None for a lost call."""
        replies: dict[str, Any] = {}
        with self._lock:
            tags = self._direct_calls.expect(requests, replies)
        for host, tag in tags.items():
            self.backend.start(host, requests[host], tag)
        if not self._wait_until(lambda: len(replies) == len(tags), timeout_seconds):
            with self._lock:
                self._direct_calls.give_up(tags.values())
        return replies

    # Epochs

    def hold(
        self,
        requests: Sequence[EpochRequest],
        on_reply: Callable[[int, Any], None] | None = None,
    ) -> dict[int, Any]:
        """Carry out these requests at once, and return the replies by cluster.

        `on_reply` is called with each cluster and its reply as soon as that cluster has finished.
        """
        stations = {each.cluster: 0 if self.layout.is_shared else each.cluster for each in requests}
        self.actors.launch(stations=stations.values())
        replies: dict[int, Any] = {}
        with self.ending_on_failure():
            with self._lock:
                for request in requests:
                    self.open(stations[request.cluster], request)
            while stations:
                for _, request, reply in self._step_clusters(stations):
                    del stations[request.cluster]
                    replies[request.cluster] = reply
                    if on_reply:
                        on_reply(request.cluster, reply)
        return replies

    def _step_clusters(self, stations: Mapping[int, int]) -> list[Finished]:
        """Take a `step` for some clusters only. `stations` gives the station of each."""
        with self._lock:
            steps = None
            if not self._finished.keys() & stations.keys():  # Another thread's step may end one.
                last_write = max(self._last_write[cluster] for cluster in stations)
                if self.clock() > max(last_write, self._stalls_end) + self.timeout_seconds:
                    raise RunError(f"a cluster did not answer for {self.timeout_seconds:.0f} s")
                steps = self._next_steps(dict.fromkeys(stations.values()))
        if steps:
            self._take_steps(steps)
        with self._lock:
            return [self._finished.pop(each) for each in [*self._finished] if each in stations]

    @property
    def is_busy(self) -> bool:
        return any(view.under_way for view in [*self.actors.stations.values()])

    def restore(self, cluster: int, past: ClusterHistory) -> None:
        """Take a cluster's past that the caller has read from the disk, so as not to reread it."""
        self._restored[cluster] = past

    def open(self, station: int, request: EpochRequest) -> None:
        """Queue a request for the station's next step.

        A cluster stays with one station, and its last request must have finished.
        """
        view = self.actors.stations[station]
        view.under_way[request.cluster] = request
        view.unsent.append(request)
        self._last_write[request.cluster] = self.clock()
        for fault in request.faults:
            self._stalls_end = max(self._stalls_end, self.clock() + fault.seconds)

    def step(self, begun_calls: Collection[Mapping[str, Any]] = ()) -> list[Finished]:
        """Advance the stations, wait for those that answer next, and return what has finished.

        It also returns as soon as any of the `begun_calls`, from `begin_call`, has its reply.
        """
        self._take_steps(self._next_steps(self.actors.stations), begun_calls)
        finished, self._finished = self._finished, {}
        return list(finished.values())

    def _next_steps(self, stations: Iterable[int]) -> list[AwaitedStep]:
        """The step to wait for at each of these stations that has work."""
        self.require_running()
        steps = []
        for station in stations:
            if (view := self.actors.stations[station]).under_way:
                request = None if view.is_busy else view.next_request(self._past)
                steps.append(AwaitedStep(station, view, view.answers, request, view.kill_pending))
        return steps

    def _past(self, cluster: int) -> ClusterHistory | None:
        return self._restored.pop(cluster, None) or self.disk.past(cluster)

    def _take_steps(
        self, steps: list[AwaitedStep], begun_calls: Collection[Mapping[str, Any]] = ()
    ) -> None:
        """Ask for the steps that are not under way yet, and wait until any of them has ended."""
        for step in steps:
            if step.request:
                if step.request.referee:
                    self._replace_referee(step.view, step.request.referee)
                self.backend.start(step.view.name, step.request, tag=step.station)
                if step.is_fatal:
                    self.backend.crash(step.view.name)
        is_in_time = self._wait_until(
            lambda: any(map(AwaitedStep.has_ended, steps)) or any(begun_calls),
            self.timeout_seconds,
        )
        if steps and not is_in_time:
            raise RunError(f"no coordinator answered for {self.timeout_seconds:.0f} s")

    def _replace_referee(self, view: StationView, name: str) -> None:
        with self._lock:
            largest = max(view.under_way.values(), key=lambda request: len(request.weights))
        self.actors.replace_referee(view, name, largest, self.own_solver)

    def _receive(self, station: int, reply: StationReply | None) -> None:
        view = self.actors.stations[station]
        if view.kill_pending:
            # The station dies with this step unjournalled: the proposal is out, the votes are lost.
            view.kill_pending = False
            if reply and self.log:
                self.log.extend(reply.logs, is_journalled=False)
            view.start_over()
        elif reply is None:
            view.crashes_in_a_row += 1
            if view.crashes_in_a_row == MAX_CRASHES_IN_A_ROW:
                raise RunError("a coordinator keeps crashing; its machine may be out of memory")
            view.start_over()
        else:
            self._record(station, view, reply)
        # Not earlier: after a write that failed, no thread may ask for the next step.
        view.is_busy, view.answers = False, view.answers + 1

    def _record(self, station: int, view: StationView, reply: StationReply) -> None:
        """Write a step's entries, and only then pass on its incidents and replies."""
        view.needs_referee = reply.needs_referee
        if reply.entries:
            self.disk.append(reply.entries)
            self._last_write |= dict.fromkeys(reply.entries.keys() & view.under_way, self.clock())
            if view.step > 1:
                view.crashes_in_a_row = 0
        if self.log:
            self.log.extend(reply.logs)
        for cluster, epoch, incident in reply.incidents:
            view.kill_pending |= incident.event == "kill-coordinator"
            if self.on_incident:
                self.on_incident(cluster, epoch, incident)
            self._scripted_kills += incident.event == "kill-agent"
            if self.own_solver and incident.event == "agent-restarted":
                self._count_restart(cluster, incident.user, self.own_solver)
        for cluster, clusters_reply in reply.replies.items():
            self._finished[cluster] = self._finish(station, cluster, clusters_reply)

    def _count_restart(self, cluster: int, user: str, solver: OwnSolver) -> None:
        """Count an agent's restart, and blame the user's solver if there are too many.

        A scripted kill may take down the agents of any cluster, so each excuses one more.
        """
        restarts = self._restarts.setdefault(cluster, Counter())
        restarts[user] += 1
        if restarts[user] > _RESTARTS_BY_CHANCE + self._scripted_kills:
            cause = f"it ended the process of the agent {user}, {restarts[user]} times in one epoch"
            raise SolverError(solver.name, cause, "")

    def _finish(self, station: int, cluster: int, reply: Any) -> Finished:
        """Close a cluster's request, and supply the plan's score if no host has sent it."""
        view = self.actors.stations[station]
        request = view.under_way.pop(cluster)
        self._restarts.pop(cluster, None)
        del self._last_write[cluster]
        if self.log:
            self.log.close(request)
        if self.scorer and isinstance(reply, EpochReply) and reply.lacks_score:
            past = self.disk.past(cluster)
            assert past, "its entries were written just now"
            reply = reply._replace(score=self.scorer.of_record(past.record))
        if request.is_last:
            view.held.remove(cluster)
            if isinstance(self.disk, MemoryDisk):
                self.disk.forget(cluster)
        return Finished(station, request, reply)
