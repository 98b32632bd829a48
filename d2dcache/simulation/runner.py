"""Runs a scenario: it asks the orchestrator for each cluster's epochs, and collects the results."""

import itertools
import math
import time
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import nullcontext
from functools import cached_property, partial
from typing import NamedTuple

from msgspec.structs import replace

from ..agents.host import Host
from ..agents.policy import PolicySource
from ..common.csv_output import CsvRenderer
from ..common.phases import counting, phase
from ..coordinator import Journal
from ..coordinator.history import EpochOutcome, history_steps
from ..coordinator.loop import EpochReply, EpochRequest, Pace
from ..inputs.options import Output
from ..runtime.events import this_node
from ..runtime.execution import SHORTEST_ROUND_SECONDS
from ..runtime.orchestrator import Finished, Orchestrator
from ..runtime.placement import Layout
from ..runtime.run_log import RunLog
from ..runtime.scoring import PlanScorer
from ..runtime.serving.hosted import HostWithCaches
from ..runtime.storage import MemoryDisk
from ..runtime.transport import Backend, Build, Handler, Transport
from .results.epochs import EncodedEpoch, ResultEncoder
from .results.summary import RunResult, Seconds
from .results.tables import result_tables
from .results.totals import Totals
from .scenarios.loaded import LoadedScenario
from .scenarios.requests import ScenarioRequests
from .scenarios.users import ScriptedUsers
from .serving import ScenarioServing
from .unlike_devices import UnlikeDevices

_EPOCHS_KEPT = 300
"""The epochs, over all clusters, that a run with a folder also keeps in memory in full.

The limit stops its memory from growing. The first cluster is kept however long it is.
"""


class _Turn(NamedTuple):
    """A cluster between two epochs."""

    request: EpochRequest
    """The request of its last closed epoch, or of epoch 0."""
    epochs: list[EncodedEpoch]
    """The cluster's closed epochs that have not been counted yet."""


class ScenarioRunner:
    """Holds all epochs of a scenario, for as many clusters at a time as the layout has room.

    A wave is one set of actors and the clusters that run on them. With an actor for each user,
    every wave has actors of its own. With shared hosts there is one wave, in which a waiting
    cluster takes the place of each that finishes.
    """

    def __init__(
        self,
        loaded: LoadedScenario,
        requests: ScenarioRequests | None,
        policies: Mapping[str, PolicySource],
        layout: Layout,
        journal: Journal | None,
        output: Output,
    ) -> None:
        self._loaded, self._layout, self._journal, self._output = loaded, layout, journal, output
        self.log = RunLog(journal)
        folder, scenario = output.out, loaded.scenario
        kept = max(1, _EPOCHS_KEPT // scenario.epochs) if folder else loaded.clusters
        render = CsvRenderer(output.excel_csv) if folder else None
        self._encoder = ResultEncoder(loaded.source.files, kept, render, bool(requests))
        self._serving = (
            ScenarioServing(requests, policies, layout, self._encoder) if requests else None
        )
        self._scorer = PlanScorer(loaded.source.popularity)
        self._devices = UnlikeDevices(folder) if scenario.mixed_devices else None

    def run(self, backend: Backend, solve_seconds: float, seconds: Seconds) -> RunResult:
        """Run every unfinished cluster to its end. The time taken is added to `seconds`."""
        began, starting, hosts = time.perf_counter(), 0.0, 0
        layout, folder = self._layout, self._output.out
        tables = (
            result_tables(folder, self._output.excel_csv, self.log) if folder else nullcontext()
        )
        sums = self._serving.sums if self._serving else None
        with tables as write, counting("Epochs") as progress:
            self._totals = Totals(self._loaded, progress, self._encoder.clusters_kept, write, sums)
            self._orchestrator = self._new_orchestrator(backend, solve_seconds)
            if self._serving:
                self._serving.connect(self._orchestrator, self.log)
            waiting = self._first_turns()
            while wave := list(itertools.islice(waiting, layout.stations)):
                started = time.perf_counter()
                hosts += self._launch([each.request for each in wave])
                starting += time.perf_counter() - started
                self._run_wave(
                    len(wave), itertools.chain(wave, waiting if layout.is_shared else ())
                )
                self._orchestrator.actors.stop_all()
        seconds.startup += starting
        seconds.planning = time.perf_counter() - began - starting
        actors = 0 if layout.placement == "local" else hosts
        self._totals.incidents.update(each.incident.event for each in self.log.events)
        result = self._totals.result(layout.placement, actors, seconds, folder)
        if devices := self._devices:
            return replace(result, devices=devices.used, disagreement_details=devices.disagreements)
        return result

    def _new_orchestrator(self, backend: Backend, solve_seconds: float) -> Orchestrator:
        loaded, layout = self._loaded, self._layout
        solves_at_once = layout.stations * layout.capacity * loaded.load.most_users
        usual = max(SHORTEST_ROUND_SECONDS, 3 * solve_seconds * solves_at_once / layout.cores)
        pace = Pace(loaded.scenario.round_seconds or usual, loaded.scenario.patience)
        return Orchestrator(
            backend,
            self._journal or MemoryDisk(),
            layout,
            pace,
            partial(self._build_of, pace),
            self._scorer,
            self._encoder,
            timeout_seconds=10 * max(usual, pace.round_seconds),
            on_incident=self._totals.tell,
            own_solver=loaded.own_solver,
            log=self.log,
        )

    def _build_of(self, pace: Pace, actor: str) -> Build:
        """The way to build a radio or a host. A host gets the histories of its own users alone."""
        loaded, layout, serving = self._loaded, self._layout, self._serving
        if serving and actor.startswith("radio"):
            return serving.build_radio(actor, pace.round_seconds)
        if loaded.has_histories and layout.placement != "local":
            loaded = loaded.only(self._users_by_host.get(actor, ()))
        agents = self._loaded.load.agents // layout.hosts if layout.is_shared else 1
        policies = list(serving.policies.values()) if serving and not layout.is_shared else []
        host = partial(_build_host, loaded, agents, policies)
        return self._devices.build(actor, host) if self._devices else host

    @cached_property
    def _users_by_host(self) -> dict[str, list[str]]:
        hosted = defaultdict(list)
        for cluster in range(self._loaded.clusters):
            users = self._loaded.enrolment(cluster).users
            for user, host in self._layout.assign_hosts(cluster, users).items():
                hosted[host].append(user)
        return hosted

    def _launch(self, wave: list[EpochRequest]) -> int:
        """Start the hosts, radios and stations of a wave, and return the number of hosts."""
        hosts = [name for request in wave for name in request.hosts.values()]
        if self._layout.is_shared:
            hosts = [f"host-{number}" for number in range(self._layout.hosts)]
        radios = self._serving.radios(wave) if self._serving else []
        with phase(f"Starting {len(hosts) + len(radios) + len(wave):,} actors"):
            if self._devices:
                # The first two hosts compile for both kinds of processor, so the rest need not.
                self._orchestrator.actors.launch(hosts[:2])
            self._orchestrator.actors.launch([*hosts, *radios], stations=range(len(wave)))
        return len(hosts)

    def _run_wave(self, stations: int, waiting: Iterator[_Turn]) -> None:
        """Run the waiting clusters to their ends, keeping every place in the stations filled."""
        orchestrator, serving = self._orchestrator, self._serving
        playing: dict[int, tuple[int, _Turn]] = {}
        """The clusters whose requests are being played, each with its station and its turn."""

        def go_on(station: int, turn: _Turn | None) -> None:
            """Count a cluster's epochs and open its next, or else give its place to another."""
            while turn:
                request, epochs = turn
                if serving and (due := [each for each in epochs if serving.is_due(each)]):
                    playing[request.cluster] = station, turn
                    return serving.ask(request, due)
                for epoch in epochs:
                    self._totals.add(request.cluster, epoch)
                if not request.is_last:
                    return orchestrator.open(station, self._loaded.request_after(request))
                turn = next(waiting, None)
            return None

        for station in [*range(stations)] * self._layout.capacity:
            go_on(station, next(waiting, None))
        own = self._loaded.own_solver
        while orchestrator.is_busy or playing:
            doing = "Waiting for the agents' plans" + (f" from {own.name}" if own else "")
            finished: list[Finished] = []
            played: list[tuple[int, list[EncodedEpoch]]] = []
            with phase(doing if orchestrator.is_busy else "Playing the requests"):
                while not (finished or played):
                    finished = orchestrator.step(serving.begin_calls() if serving else ())
                    played = list(serving.played()) if serving else []
            for station, request, reply in finished:
                go_on(station, _Turn(request, [self._encoded(request, reply)]))
            for cluster, epochs in played:
                station, (request, before) = playing.pop(cluster)
                go_on(station, _Turn(request, [*epochs, *before[len(epochs) :]]))

    def _encoded(self, request: EpochRequest, reply: EpochReply | EncodedEpoch) -> EncodedEpoch:
        """A closed epoch's result, if its station has left that to the driver."""
        if isinstance(reply, EncodedEpoch):
            return reply
        if reply.split and self._devices:
            self._devices.keep(request, reply.split)
        return self._encoder.encode(request, reply)

    def _first_turns(self) -> Iterator[_Turn]:
        """Yield each cluster's turn, with the epochs that an interrupted run had closed."""
        for cluster in range(self._loaded.clusters):
            request, epochs, past = self._loaded.first_request(cluster, self._layout), [], None
            entries = self._journal.entries(cluster) if self._journal else ()
            for _, past, news in history_steps(entries):
                if isinstance(news, EpochOutcome):
                    request = self._loaded.request_after(request)
                    reply = EpochReply(news, self._scorer.of_record(past.record))
                    epochs.append(self._encoded(request, reply))
            if past and not request.is_last:
                self._orchestrator.restore(cluster, past)
            yield _Turn(request, epochs)


def _build_host(
    loaded: LoadedScenario, agents: int, policies: Sequence[PolicySource], _: Transport
) -> Handler:
    """Build a host for about so many agents, with caches if there are `policies`.

    This runs in the host's own process.
    """
    is_mixed = loaded.scenario.mixed_devices
    tests_compiler = is_mixed and not loaded.own_solver
    loaded.warm_up(solves=math.inf if tests_compiler else agents * loaded.scenario.epochs)
    scorer = PlanScorer(loaded.source.popularity)
    host = Host(
        ScriptedUsers(loaded), loaded.solver, scorer, shows_plans=is_mixed, node=this_node()
    )
    return HostWithCaches(host, policies) if policies else host
