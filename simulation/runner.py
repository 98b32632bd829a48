"""Plays a scenario on the runtime: it launches the actors, and orders each cluster's epochs."""

import itertools
import math
import time
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

from msgspec.structs import replace

from ..agents.host import Host
from ..common.phases import phase
from ..coordinator import Journal, Record
from ..coordinator.history import EpochOutcome, replay
from ..coordinator.loop import EpochReply, EpochRequest, InjectedFault, Pace
from ..planner.solvers import about
from ..protocol.arrays import pack_floats
from ..runtime.disk import MemoryDisk
from ..runtime.driver import Driver, station_name
from ..runtime.execution import SHORTEST_ROUND_SECONDS
from ..runtime.placement import Layout
from ..runtime.scoring import PlanScorer
from ..runtime.station import Station, StationReply
from ..runtime.transport import Backend, Build, Transport
from .results.tables import ResultEncoder
from .results.totals import Totals
from .scenarios.loaded import LoadedScenario
from .scenarios.users import ScriptedUsers
from .unlike_devices import UnlikeDevices


class RunContext(NamedTuple):
    """What a scenario is played on."""

    backend: Backend
    layout: Layout
    journal: Journal | None
    solve_seconds: float


class Launched(NamedTuple):
    agent_actors: int
    seconds: float


class ScenarioRunner:
    def __init__(
        self,
        loaded: LoadedScenario,
        context: RunContext,
        encoder: ResultEncoder,
        totals: Totals,
        devices: UnlikeDevices | None,
    ) -> None:
        self._loaded = loaded
        self._backend, self._layout, self._journal, self._solve_seconds = context
        self._disk = context.journal or MemoryDisk()
        self._encoder = encoder
        self._totals = totals
        self._devices = devices
        self._scorer = PlanScorer(loaded.source.popularity)
        self._under_way: dict[int, EpochRequest] = {}

    def play(self) -> Launched:
        """Run every unfinished cluster to its end."""
        loaded, layout, load = self._loaded, self._layout, self._loaded.load
        solves_at_once = layout.stations * layout.capacity * load.most_users
        usual = max(SHORTEST_ROUND_SECONDS, 3 * self._solve_seconds * solves_at_once / layout.cores)
        pace = Pace(loaded.scenario.round_seconds or usual, loaded.scenario.patience)
        is_shared = layout.placement != "per-user"
        station = partial(Station, pace=pace, hosts_are_shared=is_shared, encoder=self._encoder)
        host = partial(_host, loaded, load.agents // layout.hosts if is_shared else 1)
        waiting, launched = self._unfinished(), Launched(0, 0.0)
        while wave := list(itertools.islice(waiting, layout.stations)):
            stations = map(station_name, range(len(wave)))
            pool = [f"host-{number}" for number in range(layout.hosts)]
            hosts = pool if is_shared else [name for each in wave for name in each.hosts.values()]
            actors: dict[str, Build] = dict.fromkeys(hosts, host) | dict.fromkeys(stations, station)
            started = time.perf_counter()
            with phase(f"Starting {len(actors):,} actors"):
                self._launch(actors, hosts)
            seconds = launched.seconds + time.perf_counter() - started
            launched = Launched(launched.agent_actors + len(hosts), seconds)
            driver = Driver(self._backend, self._disk, 10 * max(usual, pace.round_seconds))
            self._drive(driver, len(wave), itertools.chain(wave, waiting if is_shared else ()))
            self._backend.stop(actors)
        return launched if layout.placement != "local" else Launched(0, launched.seconds)

    def _launch(self, actors: dict[str, Build], hosts: list[str]) -> None:
        first: dict[str, Build] = {}
        if self._devices:
            actors = actors | {name: self._devices.build(name, actors[name]) for name in hosts}
            # These two compile for both kinds of processor, so that the others need not all do so.
            first = {name: actors[name] for name in hosts[:2]}
            self._backend.launch(first)
        self._backend.launch({name: each for name, each in actors.items() if name not in first})

    def _drive(self, driver: Driver, stations: int, waiting: Iterator[EpochRequest]) -> None:
        def order(station: int, request: EpochRequest | None) -> None:
            if request:
                self._under_way[request.cluster] = request
                driver.open(station, request)

        for station in [*range(stations)] * self._layout.capacity:
            order(station, next(waiting, None))
        while driver.is_busy:
            for station, done in self._next_closed(driver):
                order(station, next(waiting, None) if done.is_last else self._after(done))

    def _next_closed(self, driver: Driver) -> list[tuple[int, EpochRequest]]:
        closed: list[tuple[int, EpochRequest]] = []
        with phase("Waiting for the agents' plans"):
            while not closed:
                for station, progress in driver.step():
                    closed += [(station, request) for request in self._take(progress)]
        return closed

    def _take(self, progress: StationReply) -> Iterator[EpochRequest]:
        """Yields the epochs that have closed."""
        for cluster, epoch, incident in progress.incidents:
            self._totals.tell(self._loaded.name(cluster), epoch, incident)
        for cluster, reply in progress.replies.items():
            request = self._under_way.pop(cluster)
            if isinstance(reply, EpochReply):
                if reply.split and self._devices:
                    self._devices.keep(request, reply.split)
                past = self._disk.past(cluster)
                assert past, "its entries were written just now"
                self._add_unscored(request, reply.outcome, past.record)
            else:
                self._totals.add(cluster, reply)
            if request.is_last and isinstance(self._disk, MemoryDisk):
                self._disk.forget(cluster)
            yield request

    def _add_unscored(self, request: EpochRequest, outcome: EpochOutcome, record: Record) -> None:
        reply = EpochReply(outcome, self._scorer.of_record(record))
        self._totals.add(request.cluster, self._encoder.encode(request, reply))

    def _unfinished(self) -> Iterator[EpochRequest]:
        """The next epoch of each cluster. What an interrupted run has closed goes to the totals."""
        for cluster in range(self._loaded.clusters):
            if request := self._skip_closed(self._first(cluster)):
                yield request

    def _skip_closed(self, request: EpochRequest) -> EpochRequest | None:
        following: EpochRequest | None = request

        def take(outcome: EpochOutcome, record: Record) -> None:
            nonlocal following
            assert following, "no journal has more epochs than its scenario"
            self._add_unscored(following, outcome, record)
            following = None if following.is_last else self._after(following)

        if self._journal:
            replay(self._journal.entries(request.cluster), on_close=take)
        return following

    def _first(self, cluster: int) -> EpochRequest:
        enrolment = self._loaded.enrolment(cluster)
        weights = {member.user: float(member.weight) for member in enrolment.members}
        founded = self._loaded.founding(cluster, enrolment)
        hosts = self._layout.assign_hosts(cluster, enrolment.users)
        return self._after(EpochRequest(cluster, 0, founded, weights, hosts))

    def _after(self, last: EpochRequest) -> EpochRequest:
        loaded, scenario, epoch = self._loaded, self._loaded.scenario, last.epoch + 1
        needs_popularity = about(scenario.solver).needs_popularity
        faults = loaded.scripted(last.cluster, scenario.faults)
        find = loaded.enrolment(last.cluster).find if faults else str
        return replace(
            last,
            epoch=epoch,
            popularity=pack_floats(loaded.source.popularity(epoch)) if needs_popularity else b"",
            faults=tuple(
                InjectedFault(
                    fault.kind,
                    "" if fault.kind == "kill-coordinator" else find(fault.user),
                    fault.seconds,
                )
                for fault in faults
                if fault.epoch == epoch
            ),
            is_last=epoch == scenario.epochs,
        )


def _host(loaded: LoadedScenario, agents: int, _: Transport) -> Host:
    is_mixed = loaded.scenario.mixed_devices
    tests_compiler = is_mixed and not loaded.own_solver
    loaded.warm_up(solves=math.inf if tests_compiler else agents * loaded.scenario.epochs)
    scorer = PlanScorer(loaded.source.popularity)
    return Host(ScriptedUsers(loaded), loaded.solver, scorer, shows_plans=is_mixed)
