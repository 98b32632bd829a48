"""A live run's beginning and end: its settings, its backend and its folder."""

import json
import sys
import threading
import time
from collections.abc import Iterable, Sequence
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
from typing import Any, Self

import msgspec
from msgspec.structs import asdict

from ...agents.device_plan import cost_objective
from ...agents.policies import POLICIES
from ...agents.totals import TrafficTotals
from ...common.config import convert, plain_values
from ...common.csv_output import caches_writer
from ...common.errors import InputError, RunError
from ...common.folders import claimed_folder, require_unused, write_summary
from ...coordinator import Journal
from ...coordinator.entries import Founded
from ...coordinator.history import ClusterHistory
from ...coordinator.loop import EpochReply, Pace
from ...inputs.jobs import Job, Request, only
from ...inputs.options import ResumableOutput
from ...inputs.own_code import OwnSolver
from ...inputs.own_code.policy import OwnPolicy
from ...planner import Settings
from ...planner.problem import require_size
from ...planner.settings import SEED_FOR_SOLVER
from ...protocol.arrays import terms_of
from ..execution import SHORTEST_ROUND_SECONDS, Execution
from ..orchestrator import Orchestrator
from ..placement import Layout, Load, local_layout, ray_layout
from ..ray.backend import ray_backend
from ..run_log import RunLog
from ..scoring import PlanScorer
from ..serving.options import policy_named, take_policies
from ..serving.radio import RadioTerms
from ..station import LONGEST_STEP_SECONDS
from ..storage import MemoryDisk
from ..stored_run import RunDescription, StoredRun, create_journal, resume_run, totals_key
from ..transport import Backend, LocalBackend
from .caching import Caching, RecentRequests
from .clusters import LiveCluster
from .events import write_events
from .host import build_live_host
from .library import ById, FileLibrary, checked_id
from .moves import Move, OpenMoves
from .outcome import LiveOutcome
from .radio import LiveRadio
from .serving import LiveServing, ServingTerms
from .traffic import write_traffic_report

_SEED_FOR_REACH = SEED_FOR_SOLVER._replace(beside=("every link works",))
LIVE_JOB = Job(Settings, Caching, Execution, ResumableOutput, clashes=[_SEED_FOR_REACH])
_DRAW_NOTHING = set(POLICIES) - {"random"}
"""The policies that use no random numbers."""
_SUMMARY_VERSION = 1
_SINCE_PLAN = "uploads_since_plan"
"""The key, among a cluster's stored totals, of what each device has sent since the last plan."""
_SHARED_STEP_SECONDS = 0.05
"""The longest step of a station that clusters share, since a new call waits for the step's end."""


class LiveRun:
    """Agents that the caller's program drives. Use it in a `with` block, or call `close`.

    With `out`, every change is in the journal by the time its call returns, and `resume` takes the
    files and settings from there. Any thread may call it. Calls to one cluster take turns, and
    calls to different clusters do not wait for each other.
    """

    @LIVE_JOB
    def __init__(self, files: Iterable[str] | None = None, **options: Any) -> None:
        own_policies: dict[str, OwnPolicy] = {}
        if (caching := options.get("caching")) is not None:
            (name,), own_policies = take_policies([caching])
            options = options | {"caching": name}
        request = LIVE_JOB.parse(options, {})
        execution, output = request.get(Execution), request.get(ResumableOutput)
        own, options = request.own_solver, only(request.values, Settings)
        self._clusters: dict[str, LiveCluster] = {}
        self._founding = threading.RLock()
        self._stack = ExitStack()
        self._folder, self._excel = output.out, output.excel_csv
        with self._stack:
            stored = None
            if output.resume:
                stored = resume_run(self._stack, self._folder, "live", own, files is not None)
            if stored:
                own, (files, options) = stored.own_solver, _stored(stored, files, options)
            self._caching = _caching_of(request, stored)
            name, tuning = self._caching.caching, self._caching.adaptive_tuning
            policy = policy_named(name, own_policies, "caching=", tuning)
            if name == "adaptive":  # A resumed run has its objective already.
                objective = cost_objective(self._caching.transfer_price)
                options = plain_values({"objective": objective}) | options
            self._configure(files, options)
            facts = ["every link works"] * (self._terms.links == 1 and name in _DRAW_NOTHING)
            facts += ["own policy"] * bool(own_policies)
            request.check(self.settings, self._caching, execution, facts=facts)
            if not stored:
                require_unused(self._folder)
            backend, layout = self._start(execution)
            self._journal = journal = stored.journal if stored else self._create_journal(own)
            self._open_serving(stored)
            pace = Pace(execution.round_seconds or SHORTEST_ROUND_SECONDS, execution.patience)
            host = partial(build_live_host, self.settings, self._terms.files, policy, own)
            radio_terms = RadioTerms(
                [policy], layout.is_shared, pace.round_seconds, time.monotonic, counts_bytes=True
            )
            radio = partial(LiveRadio, radio_terms)
            disk, self._log = journal or MemoryDisk(), RunLog(journal)
            self._orchestrator = Orchestrator(
                backend,
                disk,
                layout,
                pace,
                lambda actor: radio if actor.startswith("radio") else host,
                PlanScorer(),
                own_solver=own,
                log=self._log,
                longest_step_seconds=_SHARED_STEP_SECONDS
                if layout.is_shared
                else LONGEST_STEP_SECONDS,
            )
            for number in journal.clusters() if journal else ():
                self._add(disk.past(number))
            self._moves.finish()
            self._orchestrator.on_end = self._stack.pop_all().close
        self._folder = self._folder and self._folder.absolute()  # The program may call os.chdir.

    def __enter__(self) -> Self:
        return self

    def __exit__(self, _kind: object, error: BaseException | None, _trace: object) -> None:
        self._close(error)

    @property
    def clusters(self) -> dict[str, LiveCluster]:
        """The run's clusters, by name."""
        return ById(self._clusters)

    def cluster(self, name: str) -> LiveCluster:
        """The cluster of this name, which is founded if there is none."""
        self._orchestrator.require_running()
        if (name := checked_id("cluster", name)) not in self._clusters:
            with self._founding:
                if name not in self._clusters:  # Another thread may have founded it meanwhile.
                    self._add(ClusterHistory(Founded(name, self._terms)))
        return self._clusters[name]

    def agree(self) -> dict[str, LiveOutcome]:
        """Hold one epoch in every cluster, all at once, and return the outcomes by name.

        Each cluster is free for other calls as soon as its own epoch has ended.
        """
        self._orchestrator.require_running()
        clusters = list(self._clusters.values())  # A cluster's number is its place here.
        outcomes: dict[int, LiveOutcome] = {}

        def finish(number: int, reply: EpochReply) -> None:
            outcomes[number] = clusters[number]._outcome(reply)
            turns[number].close()

        for cluster in clusters:  # Wait for the calls under way first, while keeping nobody out.
            with cluster._turn():
                pass
        with ExitStack() as stack:
            turns = [stack.enter_context(ExitStack()) for _ in clusters]
            for turn, cluster in zip(turns, clusters, strict=True):
                turn.enter_context(cluster._turn())
            self._orchestrator.hold([each._next_epoch() for each in clusters], finish)
        return ById({each.name: outcomes[each._number] for each in clusters})

    def close(self) -> None:
        """End every process that the run started. With `out`, write its results there.

        Closing waits for the calls of other threads, unless the program is being interrupted.
        """
        self._close(sys.exception())

    def _close(self, error: BaseException | None) -> None:
        """Close the run while `error` is being handled, if any is.

        Ctrl-C, an exit and a cancelled task are no `Exception`. They cut off any call under way,
        and the folder is then left as an unfinished run.
        """
        may_wait = error is None or isinstance(error, Exception)
        with ExitStack() as locks:

            def take(lock: "threading.RLock") -> bool:
                if is_taken := lock.acquire(blocking=may_wait):
                    locks.callback(lock.release)
                return is_taken

            try:
                is_idle = take(self._founding) and all(
                    take(cluster._lock) for cluster in self._clusters.values()
                )
                if is_idle and self._folder and not self._orchestrator.has_ended:
                    self._write_results(self._folder)
            finally:
                self._orchestrator.end()

    def _add(self, past: ClusterHistory | None) -> None:
        assert past, "a cluster in the journal has entries"
        number = len(self._clusters)
        totals = self._earlier_totals.get(past.record.name, TrafficTotals())
        cluster = LiveCluster(
            self._orchestrator, self._library, number, past, self._serving, totals, self._moves
        )
        self._clusters[cluster.name] = cluster

    def _open_serving(self, stored: StoredRun | None) -> None:
        """Take over a resumed run's totals, popularity and moves, and mark its journal as open."""
        before = stored.description if stored else None
        totals = before.totals if before else {}
        self._earlier_totals = msgspec.convert(totals, dict[str, TrafficTotals])
        self._moves = OpenMoves(self.cluster, self._store_moves, before.moves if before else ())
        self._serving = ServingTerms(
            self._caching.cache_terms(self.settings),
            holds_plan=self._caching.caching == "plan",
            recent=RecentRequests(before.recent_requests if before else ()),
            resumes=before.resumes + 1 if before else 0,
            store_totals=lambda serving: self._store_totals([serving]),
            uploaded={name: each.get(_SINCE_PLAN, {}) for name, each in totals.items()},
        )
        if self._journal:
            self._journal.store_meta({"is open": "true", "resumes": str(self._serving.resumes)})

    def _store_totals(self, clusters: Iterable[LiveServing]) -> None:
        """Journal some clusters' totals, with the recent requests that give the popularity."""
        if journal := self._journal:
            meta = {"recent requests": json.dumps(self._serving.recent.files)}
            for cluster in clusters:
                totals = asdict(cluster.totals.in_whole_files()) | {_SINCE_PLAN: cluster.uploaded}
                meta[totals_key(cluster.name)] = json.dumps(totals)
            with self._orchestrator.using_disk():
                journal.store_meta(meta)

    def _store_moves(self, moves: Sequence[Move]) -> None:
        if journal := self._journal:
            with self._orchestrator.using_disk():
                journal.store_meta({"moves": json.dumps(moves)})

    def _configure(self, files: Iterable[str] | None, options: dict[str, Any]) -> None:
        if files is None:
            raise InputError("a live run needs files: the ids of all that can be cached")
        self._library = FileLibrary(files)
        self.settings = settings = convert(options, Settings)
        require_size(1, len(self._library.files), settings.cache_size)
        self._terms = terms_of(settings, self._library.files)

    def _start(self, execution: Execution) -> tuple[Backend, Layout]:
        load = Load(clusters=1, agents=1_000, most_users=1, files=self._terms.files)
        if execution.backend == "local":
            return LocalBackend(), local_layout(load)
        ray = self._stack.enter_context(ray_backend(execution.address, execution.cpus))
        placement = "pooled" if execution.placement == "pooled" else "per-user"
        return ray, ray_layout(load, placement, ray.cpus, ray.free_memory_bytes)

    def _create_journal(self, own: OwnSolver | None) -> Journal | None:
        if self._folder is None:
            return None
        folder = self._stack.enter_context(claimed_folder(self._folder))
        description = RunDescription(
            kind="live",
            settings=plain_values(self.settings),
            library=self._library.as_given,
            solver_source=own.digest if own else "",
            caching=plain_values(self._caching),
        )
        return create_journal(self._stack, folder, description)

    def _write_results(self, folder: Path) -> None:
        with caches_writer(folder, self._excel) as table:
            for name, cluster in self._clusters.items():
                table.write_text(table.render.caches(name, cluster.plan))
        epochs = {name: cluster._epoch for name, cluster in self._clusters.items()}
        traffic = {name: cluster.traffic for name, cluster in self._clusters.items()}
        self._store_totals(cluster._serving for cluster in self._clusters.values())
        settings = asdict(self._caching) | asdict(self.settings)
        assert self._journal, "a run with a folder has a journal"
        with suppress(RunError):  # If Ray has died since the last call, the results still stand.
            self._orchestrator.catch_up()  # A node may have been lost since then.
        events = write_events(folder / "events.csv", self._journal, self._log, self._excel)
        write_traffic_report(folder / "report.html", traffic, settings, events)
        summary = {"epochs_by_cluster": epochs, "settings": self.settings}
        summary |= {"caching": self._caching, "traffic_by_cluster": traffic}
        write_summary(folder, {"format_version": _SUMMARY_VERSION, **summary})
        self._journal.store_meta({"is open": "false"})


def _caching_of(request: Request, run: StoredRun | None) -> Caching:
    """The caller's options for caching. Where it gives none, a resumed run keeps its first ones.

    Unlike the settings, they may change when a run is resumed. The run's objective then stays.
    """
    stored = run.description.caching if run else {}
    return convert(stored | only(request.values, Caching), Caching)


def _stored(
    run: StoredRun, files: Iterable[str] | None, options: dict[str, Any]
) -> tuple[list[str], dict[str, Any]]:
    """The files and settings of the run to resume. The caller may repeat them, but change none."""
    stored, library, own = run.description.settings, run.description.library, run.own_solver
    given = library if files is None else FileLibrary(files).as_given
    if sorted(given) != sorted(library):
        folder = run.journal.path.parent
        raise InputError(f"cannot resume with these files: the run in {folder} has others")
    now = convert(stored | options | ({"solver": own.name} if own else {}), Settings)
    run.require_unchanged(asdict(convert(stored, Settings)), asdict(now))
    return given, stored
