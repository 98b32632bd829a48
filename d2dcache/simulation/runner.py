"""Runs a scenario: it asks the orchestrator for each cluster's epochs, and collects the results."""

import itertools
import math
import time
from collections.abc import Iterator
from contextlib import nullcontext
from functools import partial

from msgspec.structs import replace

from ..agents.host import Host
from ..common.csv_output import CsvRenderer
from ..common.phases import counting, phase
from ..coordinator import Journal
from ..coordinator.history import EpochOutcome, history_steps
from ..coordinator.loop import EpochReply, EpochRequest, Pace
from ..inputs.options import Output
from ..runtime.execution import SHORTEST_ROUND_SECONDS
from ..runtime.orchestrator import Finished, Orchestrator
from ..runtime.placement import Layout
from ..runtime.scoring import PlanScorer
from ..runtime.storage import MemoryDisk
from ..runtime.transport import Backend, Transport
from .results.epochs import EncodedEpoch, ResultEncoder, result_tables
from .results.summary import RunResult, Seconds
from .results.totals import Totals
from .scenarios.loaded import LoadedScenario
from .scenarios.users import ScriptedUsers
from .unlike_devices import UnlikeDevices

_EPOCHS_KEPT = 300
"""The epochs, over all clusters, that a run with a folder also keeps in memory in full.

The limit stops its memory from growing. The first cluster is kept however long it is.
"""


class ScenarioRunner:
    """Holds all epochs of a scenario, for as many clusters at a time as the layout has room.

    A wave is one set of actors and the clusters that run on them. With an actor for each user,
    every wave has actors of its own. With shared hosts there is one wave, in which a waiting
    cluster takes the place of each that finishes.
    """

    def __init__(
        self, loaded: LoadedScenario, layout: Layout, journal: Journal | None, output: Output
    ) -> None:
        self._loaded, self._layout, self._journal, self._output = loaded, layout, journal, output
        folder, scenario = output.out, loaded.scenario
        kept = max(1, _EPOCHS_KEPT // scenario.epochs) if folder else loaded.clusters
        render = CsvRenderer(output.excel_csv) if folder else None
        self._encoder = ResultEncoder(loaded.source.files, kept, render)
        self._scorer = PlanScorer(loaded.source.popularity)
        self._devices = UnlikeDevices(folder) if scenario.mixed_devices else None

    def run(self, backend: Backend, solve_seconds: float, seconds: Seconds) -> RunResult:
        """Run every unfinished cluster to its end. The time taken is added to `seconds`."""
        began, starting, hosts = time.perf_counter(), 0.0, 0
        layout, folder = self._layout, self._output.out
        tables = result_tables(folder, self._output.excel_csv) if folder else nullcontext()
        with tables as write, counting("Epochs") as progress:
            self._totals = Totals(self._loaded, progress, self._encoder.clusters_kept, write)
            self._orchestrator = self._new_orchestrator(backend, solve_seconds)
            waiting = self._unfinished()
            while wave := list(itertools.islice(waiting, layout.stations)):
                started = time.perf_counter()
                hosts += self._launch(wave)
                starting += time.perf_counter() - started
                self._run_wave(
                    len(wave), itertools.chain(wave, waiting if layout.is_shared else ())
                )
                self._orchestrator.stop_actors()
        seconds.startup += starting
        seconds.planning = time.perf_counter() - began - starting
        actors = 0 if layout.placement == "local" else hosts
        result = self._totals.result(layout.placement, actors, seconds, folder)
        if devices := self._devices:
            return replace(result, devices=devices.used, disagreement_details=devices.disagreements)
        return result

    def _new_orchestrator(self, backend: Backend, solve_seconds: float) -> Orchestrator:
        loaded, layout, devices = self._loaded, self._layout, self._devices
        solves_at_once = layout.stations * layout.capacity * loaded.load.most_users
        usual = max(SHORTEST_ROUND_SECONDS, 3 * solve_seconds * solves_at_once / layout.cores)
        pace = Pace(loaded.scenario.round_seconds or usual, loaded.scenario.patience)
        agents_per_host = loaded.load.agents // layout.hosts if layout.is_shared else 1
        host = partial(_build_host, loaded, agents_per_host)
        return Orchestrator(
            backend,
            self._journal or MemoryDisk(),
            layout,
            pace,
            lambda name: devices.build(name, host) if devices else host,
            self._scorer,
            self._encoder,
            timeout_seconds=10 * max(usual, pace.round_seconds),
            on_incident=self._totals.tell,
            own_solver=loaded.own_solver,
        )

    def _launch(self, wave: list[EpochRequest]) -> int:
        """Start the hosts and stations of a wave, and return the number of hosts."""
        hosts = [name for request in wave for name in request.hosts.values()]
        if self._layout.is_shared:
            hosts = [f"host-{number}" for number in range(self._layout.hosts)]
        with phase(f"Starting {len(hosts) + len(wave):,} actors"):
            if self._devices:
                # The first two hosts compile for both kinds of processor, so the rest need not.
                self._orchestrator.launch(hosts[:2])
            self._orchestrator.launch(hosts, stations=range(len(wave)))
        return len(hosts)

    def _run_wave(self, stations: int, waiting: Iterator[EpochRequest]) -> None:
        """Run the waiting clusters to their ends, keeping every place in the stations filled."""
        orchestrator, places = self._orchestrator, [*range(stations)] * self._layout.capacity
        own = self._loaded.own_solver
        for station, request in zip(places, waiting, strict=False):
            orchestrator.open(station, request)
        while orchestrator.is_busy:
            finished: list[Finished] = []
            with phase("Waiting for the agents' plans" + (f" from {own.name}" if own else "")):
                while not finished:
                    finished = orchestrator.step()
            for station, request, reply in finished:
                if following := self._collect(request, reply) or next(waiting, None):
                    orchestrator.open(station, following)

    def _collect(
        self, request: EpochRequest, reply: EpochReply | EncodedEpoch
    ) -> EpochRequest | None:
        """Count a closed epoch. Returns the cluster's next one, if it has any."""
        if isinstance(reply, EpochReply):
            if reply.split and self._devices:
                self._devices.keep(request, reply.split)
            reply = self._encoder.encode(request, reply)
        self._totals.add(request.cluster, reply)
        return None if request.is_last else self._loaded.request_after(request)

    def _unfinished(self) -> Iterator[EpochRequest]:
        """Yield the request for each unfinished cluster's next epoch.

        On the way, the epochs that an interrupted run had closed are added to the totals.
        """
        for cluster in range(self._loaded.clusters):
            request: EpochRequest | None = self._loaded.first_request(cluster, self._layout)
            past = None
            entries = self._journal.entries(cluster) if self._journal else ()
            for _, past, news in history_steps(entries):
                if isinstance(news, EpochOutcome):
                    assert request, "no journal has more epochs than its scenario"
                    reply = EpochReply(news, self._scorer.of_record(past.record))
                    request = self._collect(request, reply)
            if request:
                if past:
                    self._orchestrator.restore(cluster, past)
                yield request


def _build_host(loaded: LoadedScenario, agents: int, _: Transport) -> Host:
    """Build a host for about so many agents. This runs in the host's own process."""
    is_mixed = loaded.scenario.mixed_devices
    tests_compiler = is_mixed and not loaded.own_solver
    loaded.warm_up(solves=math.inf if tests_compiler else agents * loaded.scenario.epochs)
    scorer = PlanScorer(loaded.source.popularity)
    return Host(ScriptedUsers(loaded), loaded.solver, scorer, shows_plans=is_mixed)
