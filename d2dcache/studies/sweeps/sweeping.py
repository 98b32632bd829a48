"""Running a study: what is left to do, who does it, and where the results go."""

import shlex
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ...common.errors import InputError, RunError, require_known, warn
from ...common.folders import claimed_folder, require_folder
from ...common.options import facts_of
from ...common.phases import counting, phase, tell
from ...inputs.jobs import Job, Request
from ...inputs.loading import Inputs
from ...inputs.options import NO_FILE, ResumableOutput
from ...inputs.own_code import OwnSolver, SolverFunction
from ...mobility.contacts import TRACE_VERSION
from ...planner.solvers import SOLVER_VERSION, require_built_in
from ...runtime.execution import BackendOptions
from ...runtime.warming import warm_up
from ...runtime.workers import CRASHED, Workers, started_workers
from ...tables.sources import source_name
from .point import Design
from .populations import PointInputs, PopulationKey, Populations
from .report import write_results, write_sweep_report
from .results import Results
from .store import Header, Store, stored_header
from .study import FIXED_AND_SWEPT, Study, StudySource, study_file
from .tasks import SampleBatch, Task, run_task

SWEEP_JOB = Job(Study, BackendOptions, ResumableOutput, clashes=FIXED_AND_SWEPT)
_MOST_REALISATIONS_IN_A_TASK = 25
_FEWEST_TASKS_IN_A_POINT = 4


@SWEEP_JOB
def sweep(
    study: StudySource | None = None,
    *,
    policies: Mapping[str, SolverFunction] | None = None,
    **options: Any,
) -> Results:
    """Run a study, a study file or a shipped study, with any `policies` beside its designs.

    The keywords override the study's keys. There `solver` may also be a function of your own, and
    `log` anything that `read_log` takes or returns.
    """
    loaded, request = requested_study(study, options, bool(policies))
    output = request.get(ResumableOutput)
    require_folder(output.out, output.resume)
    inputs = Inputs(loaded, request.tables)
    if output.out and output.resume:  # It goes on with the reading of a trace that it began with.
        stored = stored_header(output.out)
        inputs = Inputs(loaded, request.tables, stored.trace_version)
    job = Sweep(loaded, Populations(loaded, inputs), policies, request.own_solver)
    with ExitStack() as stack:
        if folder := output.out:
            job.keep_in(stack.enter_context(claimed_folder(folder, output.resume)), output.resume)
        finish([job], request.get(BackendOptions), folder)
        for key in job.results._keys_without_effect():
            warn(
                f"sweeping {key} had no effect: all its values gave the same figures, so the "
                "study's other keys or its designs leave it unused"
            )
        if folder:
            write_results(job.results, folder, output.excel_csv)
            write_sweep_report(job.results, folder)
    return job.results


def requested_study(
    source: StudySource | None, options: dict[str, Any], has_policies: bool = False
) -> tuple[Study, Request]:
    """The study that a caller's source and keywords ask for, and the parsed keywords."""
    request = SWEEP_JOB.parse(options, study_file(source) or {})
    values = request.without(BackendOptions, ResumableOutput)
    if values.get("log") == str(NO_FILE):  # A report says where its users come from.
        values["log"] = source_name(request.tables["log"])
    study = Study._of(source, values, request.keywords)
    backend, designs = request.get(BackendOptions), study.named_designs
    if has_policies or request.own_solver:  # The user's code plans with the study's own settings.
        designs.append(Design())
    cases = (facts_of(backend) | case for case in study._cases(designs))
    # The request has not seen the values of a `Study` object, which the caller gave too.
    replace(request, values=study.values() | request.values).check_cases([study, backend], cases)
    return study, request


def finish(sweeps: Sequence["Sweep"], backend: BackendOptions, folder: Path | None) -> None:
    """Compute the samples that are still missing."""
    total, to_do = sum(each.total for each in sweeps), sum(each.remaining for each in sweeps)
    if to_do < total:
        tell(f"Resuming with {total - to_do:,} of {total:,} samples done.")
    if not to_do:
        return
    resuming = f"--resume --out {shlex.quote(str(folder))}"
    if folder:
        tell(f"Writing to {folder}; if this is interrupted, add {resuming}")
    try:
        with started_workers(backend) as workers, counting("Samples") as progress:
            progress(0, to_do)
            steps = (step for each in sweeps for step in each.run(workers))
            with phase("Waiting for the first samples"):
                next(steps)
            for _ in steps:
                progress(to_do - sum(each.remaining for each in sweeps), to_do)
    except RunError as error:
        if not folder:
            raise
        raise RunError(f"{error}; continue with resume=True, or {resuming}") from None


class Sweep:
    """One run of a study. Making it checks all that can be checked before any worker starts."""

    def __init__(
        self,
        study: Study,
        populations: Populations,
        policies: Mapping[str, SolverFunction] | None = None,
        solver: OwnSolver | None = None,
    ) -> None:
        self._study = study
        self._populations = populations
        self._solver = solver
        self._policies = {name: _policy(name, each) for name, each in (policies or {}).items()}
        self._own = self._policies | ({solver.name: solver} if solver else {})
        self._designs = [*study.named_designs, *(Design(name=name) for name in self._policies)]
        self._points = [populations.with_users(study.point(each)) for each in study.grid]
        self._store: Store | None = None
        self._check_designs()
        self._groups: dict[PopulationKey, list[int]] = {}
        for index, point in enumerate(self._points):
            self._groups.setdefault(PopulationKey.of(study, point), []).append(index)
        self._inputs = [PointInputs()] * len(self._points)
        if study.log or study.contacts or study.has_sizes:
            for key, indices in reversed(self._groups.items()):
                for index in indices:
                    self._inputs[index] = populations.inputs_of(key, self._points[index])
        self.results = Results(study, {each.name: self._solver_of(each) for each in self._designs})
        self.total = len(self._points) * len(self._designs) * study.realisations
        """The number of samples, each of which is one design in one realisation of one point."""
        self.remaining = self.total

    def keep_in(self, folder: Path, resume: bool) -> None:
        """Store the samples in a folder. On resuming, first take over those that it holds."""
        header = Header(
            solver_version=SOLVER_VERSION,
            input_digests=self._populations.digests,
            policies=list(self._policies),
            sources={name: own.digest for name, own in self._own.items()},
            trace_version=TRACE_VERSION,
            study=self._study.values(),
        )
        self._store = Store(folder, header)
        if not resume:
            self._store.create()
            return
        for batch in self._store.resume(self._solver, self._policies, self._is_reproduced):
            try:
                self.results._add(batch)
            except (IndexError, ValueError):
                raise InputError(f"{folder} holds samples that are not of this study") from None
        tasks = self._tasks(range(len(self._points)))
        self.remaining = sum(len(task.designs) * len(task.realisations) for task in tasks)

    def run(self, workers: Workers) -> Iterator[None]:
        """Compute the missing samples, and yield each time that `remaining` has fallen."""
        self._compile()
        for key, indices in self._groups.items():
            if not (waiting := deque(self._tasks(indices))):
                continue
            work = partial(run_task, population=self._populations.get(key), policies={**self._own})
            for task, batches in workers(work, waiting):
                if batches is None and len(task.designs) > 1:
                    # One of the designs may be ending its process; alone, it takes no other along.
                    waiting.extend(task._replace(designs=(each,)) for each in task.designs)
                    continue
                crash = f"WorkerCrashedError: {CRASHED}"
                self._record(batches or [task.failed(task.designs[0], crash)])
                yield

    def _check_designs(self) -> None:
        """Refuse designs that cannot run, and add one for an own solver that no design uses."""
        unused = self._solver
        for point in self._points:
            for design in self._study.named_designs:
                name = design.solver or point.solver
                if self._solver and name == self._solver.name:
                    unused = None
                else:
                    require_built_in(name)
        if unused:  # Every design names its solver, so this one stands beside them.
            self._designs.insert(0, Design(name=unused.name))
        for name in self._policies:
            if name in (design.name for design in self._study.named_designs):
                raise InputError(f"the policy {name!r} has the name of a design; rename it")
        if not self._designs:
            raise InputError("designs is empty, so there is nothing to compare")
        for panel in self._study.panels:
            baseline = [panel.relative_to] if isinstance(panel.relative_to, str) else []
            for name in (*panel.designs, *baseline):
                require_known("design in a panel", name, [each.name for each in self._designs])

    def _block(self, first: int) -> range:
        """The realisations of the task that begins with `first`."""
        realisations = self._study.realisations
        size = min(_MOST_REALISATIONS_IN_A_TASK, -(-realisations // _FEWEST_TASKS_IN_A_POINT))
        return range(first, min(first + size, realisations))

    def _tasks(self, indices: range | list[int]) -> Iterator[Task]:
        """The tasks that are left to do at these points.

        Points take turns, so that the time left is a fair guess. Large clusters go first, so that
        no core idles through a long last task.
        """
        study = self._study
        indices = sorted(indices, key=lambda index: -self._points[index].most_users)
        for first in range(0, study.realisations, len(self._block(0))):
            block = self._block(first)
            for index in indices:
                designs = tuple(
                    each
                    for each in self._designs
                    if not self.results._holds(index, each.name, block)
                )
                if designs:
                    yield self._task(index, block, designs)

    def _task(self, index: int, block: range, designs: tuple[Design, ...]) -> Task:
        study, point, inputs = self._study, self._points[index], self._inputs[index]
        link = point.link_probability
        return Task(index, point, link, block, designs, study.evaluations, study.certify, inputs)

    def _is_reproduced(self, stored: SampleBatch) -> bool:
        """Whether computing a stored batch again gives its samples, to within rounding."""
        designs = tuple(each for each in self._designs if each.name == stored.design)
        if not designs or not 0 <= stored.point < len(self._points):
            return False
        block = range(stored.first, stored.first + len(stored.samples))
        task = self._task(stored.point, block, designs)
        population = self._populations.get(PopulationKey.of(self._study, task.point))
        (batch,) = run_task(task, population, {**self._own})
        return not batch.error and np.allclose(batch.samples, stored.samples, 1e-9, 0, True)

    def _solver_of(self, design: Design) -> str | None:
        """The name of the solver that plans a design, or None if the sweep chooses it."""
        if policy := self._policies.get(design.name):
            return policy.name
        if design.solver or "solver" not in self._study.axes:
            return design.solver or self._study.solver
        return None

    def _compile(self) -> None:
        """Fill Numba's cache once, if the solvers need it, so that not every worker compiles."""
        largest = max(self._points, key=lambda point: point.most_users * point.files)
        for solver in {each.solver or largest.solver for each in self._study.named_designs}:
            warm_up(solver, largest.most_users, largest.files, self.remaining, largest.cache_size)

    def _record(self, batches: list[SampleBatch]) -> None:
        if self._store:
            self._store.add([batch for batch in batches if not batch.error])
        for batch in batches:
            self.results._add(batch)
            self.remaining -= len(self._block(batch.first))


def _policy(name: object, function: SolverFunction) -> OwnSolver:
    if not (isinstance(name, str) and name and callable(function)):
        raise InputError("policies must map names to functions of a Problem")
    return OwnSolver.load(function)
