"""The `run` job: from a scenario, through its agents' epochs, to its results."""

import shlex
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..common.config import convert
from ..common.errors import RunError
from ..common.folders import claimed_folder, require_unused, write_summary
from ..common.options import narrowed
from ..common.phases import phase, tell
from ..coordinator import Journal
from ..inputs.jobs import Job
from ..inputs.options import NO_FILE, ResumableOutput, table_keys
from ..inputs.own_code.policy import OwnPolicy
from ..runtime.diagrams import diagram_sections
from ..runtime.execution import Execution
from ..runtime.placement import Layout, local_layout, ray_layout
from ..runtime.ray.backend import RayBackend, ray_backend
from ..runtime.ray.cluster import free_memory_bytes
from ..runtime.ray.devices import device_kinds
from ..runtime.serving.options import take_policies
from ..runtime.stored_run import StoredRun, create_journal, resume_run
from ..runtime.transport import LocalBackend
from .results import provenance
from .results.report import write_run_report
from .results.summary import RunResult, Seconds
from .runner import ScenarioRunner
from .scenarios.arrays import Weights
from .scenarios.inputs import CallerInputs, load_scenario
from .scenarios.loaded import LoadedScenario
from .scenarios.scenario import Scenario, ScenarioSource, scenario_base
from .serving import compared_policies

RUN_JOB = Job(Scenario, Execution, ResumableOutput)


@RUN_JOB
def run(
    scenario: ScenarioSource = None, /, *, preferences: ArrayLike | None = None, **options: Any
) -> RunResult:
    """Let the users of every cluster agree on their caches, and make requests, epoch by epoch.

    The keywords override the keys of `scenario`, a path or a `Scenario`. `preferences` holds
    weights, users x files or epochs x users x files; its rows are split evenly among the clusters.
    `policy` takes names and classes, alone or in a list. Files are written only if `out` is given.
    """
    began = time.perf_counter()
    with ExitStack() as stack:
        chosen, output, given, stored = _new_or_resumed(stack, scenario, options, preferences)
        policies = compared_policies(chosen, given.own_policies)
        ray = None
        if chosen.backend == "ray":  # Ray starts in the background, while the inputs are read.
            ray = stack.enter_context(ray_backend(chosen.address, chosen.cpus))
        with phase("Preparing the users' preferences"):
            loaded, requests = load_scenario(chosen, given)
        journal = stored.journal if stored else None
        if stored:
            provenance.require_same_inputs(stored, loaded)
        _require_room(loaded, output.out)
        tell(loaded.description)
        with phase("Trying the solver"):
            solve_seconds = loaded.time_solver()
        prepared = time.perf_counter()
        with phase("Starting Ray"):
            layout = _lay_out(loaded, ray)
        tell(layout.describe(loaded.load, is_chosen=chosen.placement == "auto"))
        if (minutes := loaded.load.agents * solve_seconds / layout.cores / 60) >= 1:
            tell(f"Every agent solves for itself, which takes {minutes:,.0f} min an epoch.")
        seconds = Seconds(preparing=prepared - began, startup=time.perf_counter() - prepared)

        if journal:
            tell(f"Resuming in {output.out}")
        elif folder := output.out:
            afresh = "Nothing was stored, so the run starts afresh. " if output.resume else ""
            stack.enter_context(claimed_folder(folder))
            tell(f"{afresh}Writing to {folder}")
            if chosen.journal:
                description = provenance.describe(loaded)
                journal = create_journal(stack, folder, description, loaded.journal_bytes())
        with _advice_to_resume(journal, loaded, given):
            runner = ScenarioRunner(loaded, requests, policies, layout, journal, output)
            result = runner.run(ray or LocalBackend(), solve_seconds, seconds)
        if output.out:
            write_summary(output.out, result)
            diagrams = diagram_sections(runner.log.diagrams)
            write_run_report(result, output.out / "report.html", diagrams)
        return result


def _new_or_resumed(
    stack: ExitStack, source: ScenarioSource, options: dict[str, Any], preferences: ArrayLike | None
) -> tuple[Scenario, ResumableOutput, CallerInputs, StoredRun | None]:
    """Work out what to run: from the caller's options, or from the journal that is resumed."""
    weights = None if preferences is None else Weights.of(preferences)
    if weights and weights.values.ndim == 3:
        options = {"epochs": len(weights.values)} | options
    own_policies: dict[str, OwnPolicy] = {}
    if options.get("policy") is not None:
        names, own_policies = take_policies(options["policy"])
        options = options | {"policy": names}
    request = RUN_JOB.parse(options | {"out": options.get("out") or None}, scenario_base(source))
    output = request.get(ResumableOutput)
    given = CallerInputs(weights, request.tables, request.own_solver, own_policies)
    values = request.without(ResumableOutput)
    stored = None
    if output.resume:
        stored = resume_run(stack, output.out, "scenario", given.own_solver, bool(values))
    if stored:
        if stored.own_solver:
            values["solver"] = stored.own_solver.name
        scenario = provenance.stored_scenario(stored, values)
        if weights and weights.users and not stored.description.reads_frame_labels:
            weights = Weights.of(np.asarray(preferences))
        given = CallerInputs(
            weights, request.tables, stored.own_solver, own_policies, stored.description.versions
        )
    else:
        scenario = convert(values, Scenario, None if isinstance(source, Scenario) else source)
    request.check(scenario, narrowed(scenario, Execution), facts=_facts_on(weights, scenario))
    if not stored:
        require_unused(output.out)
    return scenario, output, given, stored


def _facts_on(weights: Weights | None, scenario: Scenario) -> list[str]:
    """What the scenario's clashes need to know of the caller's `preferences`."""
    if weights is None:
        return []
    has_as_many = weights.values.shape[-1:] == (scenario.files,)
    facts = ["preferences"] + ["preferences has as many files"] * has_as_many
    return facts + ["makes requests"] * bool(scenario.requests)


def _require_room(loaded: LoadedScenario, out: Path | None) -> None:
    """Refuse a run that this machine cannot hold, before anything slow has happened."""
    scenario = loaded.scenario
    if scenario.backend == "ray" and not scenario.address:
        ray_layout(loaded.load, scenario.placement, cores=1, free_bytes=free_memory_bytes())
    if out and scenario.journal:
        provenance.require_disk_space(out, loaded)


def _lay_out(loaded: LoadedScenario, ray: RayBackend | None) -> Layout:
    if ray is None:
        return local_layout(loaded.load)
    scenario = loaded.scenario
    least_hosts = len(device_kinds()) if scenario.mixed_devices else 2
    return ray_layout(loaded.load, scenario.placement, ray.cpus, ray.free_memory_bytes, least_hosts)


@contextmanager
def _advice_to_resume(
    journal: Journal | None, loaded: LoadedScenario, given: CallerInputs
) -> Iterator[None]:
    """Add the command that resumes the run to any `RunError`, if there is a journal."""
    try:
        yield
    except RunError as error:
        if journal is None:
            raise
        command = ["d2dcache", "run", "--resume", "--out", str(journal.path.parent)]
        command += ["--solver", loaded.own_solver.name] if loaded.own_solver else []
        if given.own_policies:
            command += [word for name in loaded.scenario.policy for word in ("--policy", name)]
        paths = {getattr(loaded.scenario, key) for key in table_keys(Scenario)}
        is_passed_in = given.weights or paths & {NO_FILE, Path("-")}
        again = "; pass the same inputs again" if is_passed_in else ""
        advice = f"What was committed is kept{again}: {shlex.join(command)}"
        raise RunError(f"{error}. {advice}") from None
