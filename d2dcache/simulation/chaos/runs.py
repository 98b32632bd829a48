"""One run: a cluster suffers faults, and must recover when they stop.

Some runs have a second cluster, the bystander, with no faults of its own. It shares the station and
the user ids of the first, and at times its hosts, so any state that leaks between two clusters
shows there. In most runs the users follow a script, as in a scenario. In the others they are the
program of a live run.
"""

import sys
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple, Self

from ...agents.host import Host
from ...common.errors import RunError
from ...coordinator.history import Incident
from ...coordinator.loop import Pace
from ...inputs.own_code import OwnSolver, SolverError
from ...protocol.faults import (
    FAULTS_WITH_A_SHARE,
    LIES,
    MESSAGE_FAULTS,
    PROCESS_FAULTS,
    InjectedFault,
)
from ...runtime.live.host import LiveHost
from ...runtime.live.radio import LiveRadio
from ...runtime.live.serving import ServingTerms
from ...runtime.orchestrator import MAX_CRASHES_IN_A_ROW, Orchestrator
from ...runtime.placement import Layout
from ...runtime.serving.hosted import HostWithCaches
from ...runtime.serving.radio import RadioTerms
from ...runtime.serving.scripted import ScriptedRadio
from ...runtime.transport import Build, Handler
from .backend import Crash, SimulatedBackend
from .cluster import SimulatedCluster
from .faults import LIVE_RATES, SCRIPTED_RATES, FaultSchedule, Strikes
from .live_program import LiveProgram
from .moves import WatchedMoves
from .policies import LIVE_POLICIES, SCRIPTED_POLICIES, draw_cache_terms, watched_policy
from .promises import BrokenPromise, Promise, require
from .reference import Reference
from .scripted_requests import ChaosScript, ScriptedRequests
from .timeline import ROUND, SimulatedClock

LIVE_EVERY = 8
"""One seed in so many gives a live run."""
_REQUESTS_EVERY = 3
"""One seed in so many gives a scripted run requests, unless it has a bystander."""
_BYSTANDER_USERS = 3
"""The most users in the second cluster."""
_MOST_REQUESTS = 16
"""The most requests for files straight after an epoch of a live run."""
_STRANGER = "stranger"
"""The id of a device that has a link to the station, but is not enrolled."""
_SCRIPTED_FAULTS = (*(*PROCESS_FAULTS, "diverge") * 3, *MESSAGE_FAULTS * 2, *LIES)
"""The faults of a scenario, each as often as it is to be drawn. Lies are also told unscripted."""


class Setup(NamedTuple):
    """What all runs of a campaign have in common."""

    users: int
    epochs: int
    solver: str | OwnSolver | None = None
    faults: tuple[str, ...] = ()
    """The kinds of fault that strike. With none, each run draws its own from all."""


class ChaosRun:
    def __init__(
        self, seed: int, setup: Setup, is_traced: bool = False, only: Strikes | None = None
    ) -> None:
        """Draw the run of this seed. If it `is_traced`, `trace` gets a line for all that happens.

        With `only`, which are some of the `strikes` of an earlier run, no other faults strike.
        """
        self.seed, self.trace = seed, list[str]()
        self.broken: BrokenPromise | None = None
        self.clusters: list[SimulatedCluster] = []
        self._clock = SimulatedClock(self.trace if is_traced else None)
        self._setup = setup
        self._is_live = (seed + 1) % LIVE_EVERY == 0
        self._schedule = schedule = FaultSchedule("troubled", seed, self._clock)
        schedule.begin(LIVE_RATES if self._is_live else SCRIPTED_RATES, setup.faults, only)
        self.strikes: Strikes = schedule.strikes
        self._scripted_chance = 0.5 if setup.faults else schedule.random.choice([0.0, 0.5])
        self.patience = schedule.random.choice([2] * 6 + [3])
        is_shared = schedule.chance(0.4 if self._is_live or not seed % _REQUESTS_EVERY else 0.8)
        pool = schedule.up_to(2) if is_shared else setup.users
        self._layout = Layout("pooled" if is_shared else "per-user", 1, 1, 2, pool, sys.maxsize)
        hosts = {f"user{each + 1}": f"host{each % pool + 1}" for each in range(setup.users)}
        strangers = [] if self._is_live else ["invented-user"]
        has_stranger = schedule.draw_among(strangers, "start of a run", _STRANGER, chance=0.15)
        stranger = {_STRANGER: "host1"} if has_stranger else {}
        self.faulty = self._add_cluster(schedule, hosts | stranger, schedule)
        # The clusters of a live run share a station and hosts only if it is pooled.
        has_bystander = is_shared if self._is_live else schedule.chance(0.2)
        if has_bystander:
            calm = FaultSchedule("bystander", seed, self._clock)
            is_apart = not self._is_live and (not is_shared or schedule.chance(0.7))
            hosts = {user: hosts[user] + "b" * is_apart for user in list(hosts)[:_BYSTANDER_USERS]}
            self._add_cluster(calm, hosts, calm if is_apart else schedule)
        self._cache_terms = draw_cache_terms(schedule)
        self._backend = SimulatedBackend(self.clusters)
        self._moves = WatchedMoves(schedule, self._backend)
        live_policy = LIVE_POLICIES[seed // LIVE_EVERY % len(LIVE_POLICIES)]
        self._policies = (live_policy,) if self._is_live else SCRIPTED_POLICIES
        self._script = ChaosScript(self.faulty, self._cache_terms, seed)
        self._requests = None
        if not (self._is_live or has_bystander or seed % _REQUESTS_EVERY):
            self._requests = ScriptedRequests(self.faulty, self._script, self._backend)

    def run(self) -> Self:
        """Run to the end, or to the first promise that is `broken`."""
        try:
            if self._is_live:
                self._run_live()
            else:
                self._run_script()
            return self
        except BrokenPromise as error:
            self.broken = broken = error
        except SolverError:
            raise
        except Exception as error:
            self.broken = broken = BrokenPromise(Promise.NO_EXCEPTION, repr(error))
        self._clock.note("VIOLATION", f"{broken.promise}: {broken}")
        self.faulty.links.note(Incident(f"BROKEN PROMISE: {broken.promise}", detail=str(broken)))
        return self

    def _add_cluster(
        self, schedule: FaultSchedule, hosts: dict[str, str], host_schedule: FaultSchedule
    ) -> SimulatedCluster:
        users, number = [user for user in hosts if user != _STRANGER], len(self.clusters)
        reference = Reference(users, schedule.random, self._setup.solver, self._is_live)
        if self._is_live and number:  # A user who moves keeps its weight.
            reference.weights = {user: self.faulty.reference.weights[user] for user in users}
        cluster = SimulatedCluster(number, schedule, reference, hosts, self.patience, host_schedule)
        self.clusters.append(cluster)
        return cluster

    def _new_orchestrator(self) -> Orchestrator:
        backend, pace, clock = self._backend, Pace(1.0, self.patience), self._clock.seconds
        policies = [watched_policy(name, self.clusters) for name in self._policies]
        terms = RadioTerms(policies, self._layout.is_shared, 1.0, clock, self._is_live)

        def build_host(machine: Any) -> Handler:
            options = {"solver": self.faulty.reference.solve, "start_agent": machine.start_agent}
            host = LiveHost(**options) if self._is_live else Host(machine, **options)
            return HostWithCaches(host, policies)

        def build_of(actor: str) -> Build:
            if not actor.startswith("radio"):
                return build_host
            if self._is_live:
                return partial(LiveRadio, terms)
            return partial(ScriptedRadio, lambda _: self._script, terms)

        links_of = [each.links for each in self.clusters].__getitem__
        return Orchestrator(
            backend, backend, self._layout, pace, build_of, clock=clock, links_of=links_of
        )

    def _run_script(self) -> None:
        """Hold the epochs of a scripted run, with a new driver whenever the last has crashed."""
        schedule, faulty, bystander_due = self._schedule, self.faulty, 0
        orchestrator = self._open_script()
        while waiting := [
            each for each in self.clusters if each.is_open or not each.request.is_last
        ]:
            for cluster in [each for each in waiting if not each.is_open]:
                if cluster is faulty:
                    is_last = self._is_last_epoch()
                    orchestrator.open(0, faulty.open(is_last, self._inject(faulty.reference.users)))
                elif self._clock.now >= bystander_due or faulty not in waiting:
                    orchestrator.open(0, cluster.open(is_last=faulty not in waiting))
                    bystander_due = self._clock.now + schedule.timing.up_to(12 * ROUND)
            try:
                self._step(orchestrator)
            except (Crash, RunError) as error:
                if isinstance(error, RunError) and self._backend.outages < MAX_CRASHES_IN_A_ROW:
                    raise
                self._backend.outages = 0
                self._backend.outage(loses_station=schedule.details.chance(0.5))
                orchestrator = self._open_script()
            if self._requests and not faulty.is_open:
                self._requests.play(orchestrator)

    def _open_script(self) -> Orchestrator:
        """Start a driver, at first or after a crash, and let it continue any open epochs."""
        orchestrator = self._new_orchestrator()
        for cluster in self.clusters:
            orchestrator.actors.launch(sorted(cluster.request.hosts.values()), stations=[0])
            if cluster.is_open:
                orchestrator.open(0, cluster.request)
        return orchestrator

    def _step(self, orchestrator: Orchestrator) -> None:
        """Let the driver take one step, and check that it reports every epoch that closes."""
        unreported = {number for number, each in enumerate(self.clusters) if each.is_open}
        for _, request, reply in orchestrator.step():
            self.clusters[request.cluster].checker.check_outcome(reply.outcome)
            unreported.discard(request.cluster)
        is_told = all(self.clusters[each].is_open for each in unreported)
        require(is_told, Promise.PROGRESS, "an epoch closed, and the driver was not told")

    def _run_live(self) -> None:
        """Run a live program, and resume it whenever it crashes, gives up or closes its run."""
        resumes = 0
        while not self._run_program():
            if (resumes := resumes + 1) > 10 * self._setup.epochs:
                self._schedule.end()  # Otherwise a bug that looks like a fault could loop forever.

    def _run_program(self) -> bool:
        """Start or resume the live run. Returns whether it got to the end of the last epoch."""
        schedule, orchestrator, began = self._schedule, self._new_orchestrator(), self._clock.now
        serving = ServingTerms(self._cache_terms, holds_plan=self._policies == ("plan",))
        try:
            moves = self._moves.open()
            programs = [
                LiveProgram(each, orchestrator, serving, moves, *self._policies)
                for each in self.clusters
            ]
            self._moves.finish(moves, programs)
            if schedule.chance(0.8):
                programs[0].bring_back_last_to_leave()
            while True:
                self._take_turns(programs)
                is_last = self._hold_live_epochs(*programs)
                self._make_requests(programs)
                if is_last:
                    return True
                began = self._clock.now
                if schedule.chance(0.7 if self.faulty.checker.aside else 0.4):
                    break
            if schedule.chance(0.7):
                programs[0].let_someone_leave()
        except (Crash, RunError) as error:
            is_calm = self._schedule.is_calm_since(began)
            require(not is_calm, Promise.PROGRESS, f"{error}, though faults had stopped")
        orchestrator.actors.stop_all()
        for cluster in self.clusters:
            cluster.checker.run_stopped()
        self._backend.outage(loses_station=True)
        for cluster in self.clusters:
            cluster.links.forget_faults()
        return False

    def _take_turns(self, programs: Sequence[LiveProgram]) -> None:
        """Give every user of every cluster one turn to make calls, in random order."""
        turns = [(program, user) for program in programs for user in program.users]
        self._schedule.random.shuffle(turns)
        for program, user in turns:
            program.take_turn(user)
            if len(programs) > 1 and self._schedule.chance(0.15):
                self._moves.make_one()

    def _make_requests(self, programs: Sequence[LiveProgram]) -> None:
        """Let the clusters ask for some files, in random order.

        Before and after the bystander's last request, the first cluster's caches must be the same.
        """
        for _ in range(self._schedule.up_to(_MOST_REQUESTS)):
            self._schedule.random.choice([programs[0], *programs]).request_file()
        for bystander in programs[1:]:
            programs[0].read_caches()
            bystander.request_file()
            programs[0].read_caches()
            self._moves.make_one()  # Now devices have most to take along.

    def _hold_live_epochs(self, faulty: LiveProgram, bystander: LiveProgram | None = None) -> bool:
        """Hold an epoch, at times in the bystander too. Returns whether it was the run's last."""
        if bystander and self._schedule.chance(0.4):
            bystander.agree()
        is_last, members = self._is_last_epoch(), list(faulty.live.members)
        # Resumes should find members set aside, and requests should meet lost messages.
        kinds = ["diverge", "diverge", "diverge", *MESSAGE_FAULTS]
        faulty.agree(self._inject(members) or self._inject(members, "live epoch", kinds))
        return is_last

    def _inject(
        self, users: Sequence[str], occasion: str = "epoch", kinds: Sequence[str] = _SCRIPTED_FAULTS
    ) -> tuple[InjectedFault, ...]:
        """Draw at most one fault of a scenario's kinds, unless faults stop in the next epoch."""
        schedule, checker = self._schedule, self.faulty.checker
        if not users or checker.closed + 1 >= self._setup.epochs:
            return ()
        chance = self._scripted_chance if occasion == "epoch" else 0.6
        place = f"scripted for the vote of epoch {checker.closed + 1}"
        if not (kind := schedule.draw_among(kinds, occasion, place, chance=chance)):
            return ()
        details, seconds = schedule.details, 0.0
        user = details.choice([*users, *[""] * len(users) * (kind in FAULTS_WITH_A_SHARE)])
        if kind in MESSAGE_FAULTS:
            seconds = schedule.duration(16) / ROUND
        elif kind == "stall-agent" and self._layout.is_shared:  # Another host would really sleep.
            seconds = 0.5
        elif kind not in PROCESS_FAULTS:
            checker.liars.setdefault(user, [])
        fault = InjectedFault.of(kind, user, seconds, details.random(), str(details.random()))
        if kind != "kill-coordinator":
            schedule.explain(f"strikes {user or 'everyone'}")
        return (fault,)

    def _is_last_epoch(self) -> bool:
        """Whether the next epoch ends the run. This also sets the time at which faults stop.

        They stop in or just after the last epoch that may have them. Calm epochs follow until
        nobody sits out.
        """
        schedule, checker = self._schedule, self.faulty.checker
        if checker.closed + 1 == self._setup.epochs:
            delay = schedule.up_to(schedule.up_to(6 * self.patience * ROUND))
            self._clock.after(delay, schedule.end)
        if checker.closed < self._setup.epochs:
            return False
        schedule.end()
        return max(checker.barred_through.values(), default=0) <= checker.closed + 1
