"""The driver's side of the runtime, for scenarios, live runs and chaos alike.

It launches the actors, asks the stations for epochs, writes their entries to the disk, and gives
a station that has crashed its clusters again.
"""

import itertools
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

from ..common.errors import InputError, RunError
from ..coordinator.history import ClusterHistory, Incident
from ..coordinator.loop import EpochReply, EpochRequest, Pace
from ..inputs.own_code import OwnSolver, SolverError
from .host_calls import Clock
from .placement import Layout, Load
from .scoring import PlanScorer
from .station import ReplyEncoder, Station, StationReply, StationRequest
from .storage import Disk, MemoryDisk
from .transport import Backend, Build

MAX_CRASHES_IN_A_ROW = 5
_RESTARTS_BY_CHANCE = 2
"""Of one agent in one epoch. More are put down to the user's own solver."""
_SHORTEST_TIMEOUT_SECONDS = 200.0
_DIRECT_CALL = -1
"""A tag that no station has."""


class Finished(NamedTuple):
    station: int
    request: EpochRequest
    reply: Any
    """An EpochReply, what the encoder made of one, or a SyncReply."""


@dataclass
class _StationView:
    name: str
    under_way: dict[int, EpochRequest] = field(default_factory=dict)
    unsent: list[EpochRequest] = field(default_factory=list)
    held: set[int] = field(default_factory=set)
    """The clusters that it has been given since it last started."""
    step: int = 0
    crashes_in_a_row: int = 0
    is_busy: bool = False
    kill_pending: bool = False

    def start_over(self) -> None:
        self.step, self.held, self.unsent = 0, set(), list(self.under_way.values())


@dataclass
class Orchestrator:
    """Either `open` epochs and `step` for as long as it `is_busy`, or let `hold` do both."""

    backend: Backend
    disk: Disk
    layout: Layout
    pace: Pace
    build_host: Callable[[str], Build]
    """Takes the host's name."""
    scorer: PlanScorer | None = None
    """For a plan whose host was lost before it had sent the score."""
    encoder: ReplyEncoder | None = None
    clock: Clock = time.monotonic
    timeout_seconds: float = 0.0
    """By default ten times the stations' patience."""
    on_incident: Callable[[int, int, Incident], None] | None = None
    """Takes the cluster and the epoch too."""
    on_end: Callable[[], None] | None = None
    own_solver: OwnSolver | None = None

    def __post_init__(self) -> None:
        usual = max(_SHORTEST_TIMEOUT_SECONDS, 10 * self.pace.patience * self.pace.round_seconds)
        self.timeout_seconds = self.timeout_seconds or usual
        self.has_ended = False
        self.lock = threading.RLock()
        """Each call of a live run holds it, so that threads take turns."""
        self._running: set[str] = set()
        self._stations: dict[int, _StationView] = {}
        self._restored: dict[int, ClusterHistory] = {}
        self._restarts: dict[int, Counter[str]] = {}
        self._scripted_kills = 0
        self._host_numbers = itertools.count()
        self._last_write = self._stalls_end = 0.0

    # Actors

    def launch(self, hosts: Iterable[str] = (), stations: Iterable[int] = ()) -> None:
        """Those of them that are not running yet, all at once."""
        actors = {name: self.build_host(name) for name in hosts if name not in self._running}
        views = {n: _StationView(f"station-{n}") for n in stations if n not in self._stations}
        station = partial(
            Station,
            pace=self.pace,
            hosts_are_shared=self.layout.is_shared,
            encoder=self.encoder,
            clock=self.clock,
            own_solver=self.own_solver.name if self.own_solver else "",
        )
        if actors := actors | {view.name: station for view in views.values()}:
            with self._ending_on_failure():
                self.backend.launch(actors)
            self._running.update(actors)
            self._stations |= views

    def add_hosts(self, count: int, load: Load) -> list[str]:
        """Launch a host for each of so many newcomers, or give them places in the pool."""
        layout, numbers = self.layout, itertools.islice(self._host_numbers, count)
        if not layout.is_shared:
            load.require_room(len(self._running) + count, layout.placement, layout.free_bytes)
        hosts = [f"host-{each % layout.hosts if layout.is_shared else each}" for each in numbers]
        self.launch(hosts)
        return hosts

    def release_host(self, host: str) -> None:
        """Its user has left."""
        if not self.layout.is_shared:
            with self._ending_on_failure():
                self.backend.stop([host])
            self._running.remove(host)

    def stop_actors(self) -> None:
        self.backend.stop(self._running)
        self._running, self._stations = set(), {}

    @contextmanager
    def exclusively(self) -> Iterator[None]:
        with self.lock:
            self._require_running()
            yield

    def _require_running(self) -> None:
        if self.has_ended:
            raise InputError("this live run has ended")

    def end(self) -> None:
        self.has_ended = True
        if self.on_end:
            self.on_end()

    @contextmanager
    def _ending_on_failure(self) -> Iterator[None]:
        """After a call that failed half-way, the actors may be out of step with this process."""
        self._require_running()
        try:
            yield
        except BaseException:
            self.end()
            raise

    # Calls that wait

    def call(self, host: str, request: object) -> Any:
        """Straight to a host, while no epoch is open. None if the call was lost."""
        with self._ending_on_failure():
            self.backend.start(host, request, _DIRECT_CALL)
            stalled_seconds = max(0.0, self._stalls_end - self.clock())
            for _, reply in self.backend.finished(self.timeout_seconds + stalled_seconds):
                return reply
            hint = f"; the solver {self.own_solver.name} may hang" if self.own_solver else ""
            raise RunError(f"a device did not answer for {self.timeout_seconds:.0f} s{hint}")

    def hold(self, requests: Sequence[EpochRequest]) -> dict[int, Any]:
        """Run all of these at once, and return the replies by cluster."""
        stations = [0 if self.layout.is_shared else each.cluster for each in requests]
        self.launch(stations=stations)
        replies: dict[int, Any] = {}
        with self._ending_on_failure():
            for station, request in zip(stations, requests, strict=True):
                self.open(station, request)
            self._last_write = self.clock()
            while self.is_busy:
                self._require_running()
                if self.clock() > max(self._last_write, self._stalls_end) + self.timeout_seconds:
                    raise RunError(f"a cluster did not answer for {self.timeout_seconds:.0f} s")
                replies |= {each.request.cluster: each.reply for each in self.step()}
        return replies

    # Epochs

    @property
    def is_busy(self) -> bool:
        return any(view.under_way for view in [*self._stations.values()])

    def restore(self, cluster: int, past: ClusterHistory) -> None:
        """Hand over what the caller has just read from the disk, so that it is not read twice."""
        self._restored[cluster] = past

    def open(self, station: int, request: EpochRequest) -> None:
        """A cluster stays with one station, and its last epoch must have closed."""
        view = self._stations[station]
        view.under_way[request.cluster] = request
        view.unsent.append(request)
        for fault in request.faults:
            self._stalls_end = max(self._stalls_end, self.clock() + fault.seconds)

    def step(self) -> list[Finished]:
        """Wait for the stations that answer next. What is returned is on the disk."""
        for station, view in self._stations.items():
            if view.under_way and not view.is_busy:
                self._send(station, view)
        replies = self.backend.finished(self.timeout_seconds)
        if not replies:
            raise RunError(f"no coordinator answered for {self.timeout_seconds:.0f} s")
        return [each for station, reply in replies for each in self._receive(station, reply)]

    def _send(self, station: int, view: _StationView) -> None:
        new = [each.cluster for each in view.unsent if each.cluster not in view.held]
        pasts = {n: past for n in new if (past := self._restored.pop(n, None) or self.disk.past(n))}
        request = StationRequest(view.step, view.unsent, pasts)
        view.held.update(new)
        view.step, view.unsent, view.is_busy = view.step + 1, [], True
        self.backend.start(view.name, request, tag=station)
        if view.kill_pending:
            self.backend.crash(view.name)

    def _receive(self, station: int, reply: StationReply | None) -> list[Finished]:
        view = self._stations[station]
        view.is_busy = False
        if view.kill_pending:
            # It dies with this step unjournalled: the proposal is out, and the votes are lost.
            view.kill_pending = False
            view.start_over()
            return []
        if reply is None:
            view.crashes_in_a_row += 1
            if view.crashes_in_a_row == MAX_CRASHES_IN_A_ROW:
                raise RunError("a coordinator keeps crashing; its machine may be out of memory")
            view.start_over()
            return []
        if reply.entries:
            self.disk.append(reply.entries)
            self._last_write = self.clock()
            if view.step > 1:
                view.crashes_in_a_row = 0
        for cluster, epoch, incident in reply.incidents:
            view.kill_pending |= incident.event == "kill-coordinator"
            if self.on_incident:
                self.on_incident(cluster, epoch, incident)
            self._scripted_kills += incident.event == "kill-agent"
            if self.own_solver and incident.event == "agent-restarted":
                self._count_restart(cluster, incident.user, self.own_solver)
        return [self._finish(station, *each) for each in reply.replies.items()]

    def _count_restart(self, cluster: int, user: str, solver: OwnSolver) -> None:
        """A scripted kill may take down the agents of any cluster, so each excuses one more."""
        restarts = self._restarts.setdefault(cluster, Counter())
        restarts[user] += 1
        if restarts[user] > _RESTARTS_BY_CHANCE + self._scripted_kills:
            cause = f"it ended the process of the agent {user}, {restarts[user]} times in one epoch"
            raise SolverError(solver.name, cause, "")

    def _finish(self, station: int, cluster: int, reply: Any) -> Finished:
        view = self._stations[station]
        request = view.under_way.pop(cluster)
        self._restarts.pop(cluster, None)
        if self.scorer and isinstance(reply, EpochReply) and reply.lacks_score:
            past = self.disk.past(cluster)
            assert past, "its entries were written just now"
            reply = reply._replace(score=self.scorer.of_record(past.record))
        if request.is_last:
            view.held.remove(cluster)
            if isinstance(self.disk, MemoryDisk):
                self.disk.forget(cluster)
        return Finished(station, request, reply)
