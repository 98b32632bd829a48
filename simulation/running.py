"""The main job, from a scenario to its results."""

import os
import shlex
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, nullcontext
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from msgspec.structs import replace
from numpy.typing import ArrayLike

from ..common.config import convert
from ..common.csv_output import CsvRenderer
from ..common.errors import RunError
from ..common.folders import claimed_folder, require_unused, write_summary
from ..common.phases import phase
from ..coordinator import Journal
from ..runtime.journals import journalled_solver, reopen
from ..runtime.placement import Layout, local_layout, ray_layout
from ..runtime.ray.backend import RayBackend, ray_backend
from ..runtime.ray.cluster import free_memory_bytes
from ..runtime.ray.devices import device_kinds
from ..runtime.transport import LocalBackend
from .director import Director, Venue
from .results import provenance
from .results.summary import RunResult, Seconds
from .results.tables import Describer, result_tables
from .results.totals import Observer, Totals
from .scenarios.arrays import Weights, warn_of_unused_options
from .scenarios.inputs import Given, load_scenario
from .scenarios.loaded import LoadedScenario
from .scenarios.scenario import Scenario, ScenarioSource, scenario_values
from .unlike_devices import UnlikeDevices

_EPOCHS_KEPT = 300
"""A saved run keeps clusters in full only up to this, so that its memory does not grow."""


class Output(NamedTuple):
    folder: Path | None
    """None for a new one under runs/."""
    resume: bool = False
    excel_csv: bool = False


def run(
    scenario: ScenarioSource = None,
    /,
    *,
    preferences: ArrayLike | None = None,
    out: str | os.PathLike[str] | None = None,
    resume: bool = False,
    **options: Any,
) -> RunResult:
    """Let the users of every cluster agree on their caches, epoch by epoch.

    `options` are the keys of a scenario file, and override those of `scenario`, a path or a
    `Scenario`. `preferences` holds weights, users x files or epochs x users x files; its rows are
    split evenly among the clusters. Files are written only if `out` is given.
    """
    output = Output(Path(out) if out else None, resume) if out or resume else None
    return run_job(scenario, options, output, Observer(), preferences)


def run_job(
    source: ScenarioSource,
    options: dict[str, Any],
    output: Output | None,
    observer: Observer,
    preferences: ArrayLike | None = None,
) -> RunResult:
    began = time.perf_counter()
    with ExitStack() as stack:
        scenario, given, journal = _new_or_resumed(stack, source, options, preferences, output)
        ray = None
        if scenario.backend == "ray":  # It starts in the background, while the inputs are read.
            ray = stack.enter_context(ray_backend(scenario.address, scenario.cpus))
        with phase("Preparing the users' preferences"):
            loaded = load_scenario(scenario, given)
        if journal:
            provenance.require_same_basis(journal, loaded)
        _require_room(loaded, output)
        observer.say(loaded.description)
        with phase("Trying the solver"):
            solve_seconds = loaded.time_solver()

        prepared = time.perf_counter()
        with phase("Starting Ray"):
            layout = _lay_out(loaded, ray)
        observer.say(layout.describe(loaded.load, is_chosen=scenario.placement == "auto"))
        if (minutes := loaded.load.agents * solve_seconds / layout.cores / 60) >= 1:
            observer.say(f"Every agent solves for itself, which takes {minutes:,.0f} min an epoch.")
        seconds = Seconds(preparing=prepared - began, startup=time.perf_counter() - prepared)

        if output and journal:
            observer.say(f"Resuming in {output.folder}")
        elif output:
            afresh = "Nothing was stored, so the run starts afresh. " if output.resume else ""
            folder = stack.enter_context(claimed_folder(output.folder, "run"))
            output = output._replace(folder=folder)
            observer.say(f"{afresh}Writing to {folder}")
            if scenario.journal:
                journal = stack.enter_context(provenance.create_journal(folder, loaded))
        with _advice_to_resume(journal, loaded, given):
            venue = Venue(ray or LocalBackend(), layout, journal, solve_seconds)
            return _play(loaded, venue, output or Output(None), observer, seconds)


def _new_or_resumed(
    stack: ExitStack,
    source: ScenarioSource,
    options: dict[str, Any],
    preferences: ArrayLike | None,
    output: Output | None,
) -> tuple[Scenario, Given, Journal | None]:
    given = Given.taken_from(options, preferences)
    values = scenario_values(source, options)
    journal = reopen(stack, output.folder, bool(values)) if output and output.resume else None
    if journal:
        if own_solver := journalled_solver(journal, given.own_solver):
            given, values["solver"] = given._replace(own_solver=own_solver), own_solver.name
        scenario = provenance.stored_scenario(journal, values)
        given = given._replace(estimator_version=provenance.version(journal, "estimator"))
        if given.weights and given.weights.users and provenance.is_of_first_release(journal):
            given = given._replace(
                weights=Weights.of(np.asarray(preferences))
            )  # It read no labels.
    else:
        scenario = convert(values, Scenario, None if isinstance(source, Scenario) else source)
        require_unused(output and output.folder)
    if given.weights:
        warn_of_unused_options(scenario, options, given.weights)
    return scenario, given, journal


def _play(
    loaded: LoadedScenario, venue: Venue, output: Output, observer: Observer, seconds: Seconds
) -> RunResult:
    began, folder, excel = time.perf_counter(), output.folder, output.excel_csv
    kept = max(1, _EPOCHS_KEPT // loaded.scenario.epochs) if folder else loaded.clusters
    describer = Describer(loaded.source.files, kept, CsvRenderer(excel) if folder else None)
    devices = UnlikeDevices(folder) if loaded.scenario.mixed_devices else None
    with result_tables(folder, excel) if folder else nullcontext() as write:
        totals = Totals(loaded, observer, kept, write)
        actors, starting = Director(loaded, venue, describer, totals, devices).play()
    seconds.startup += starting
    seconds.planning = time.perf_counter() - began - starting
    result = totals.result(venue.layout.placement, actors, seconds, folder)
    if devices:
        result = replace(result, devices=devices.used, disagreement_details=devices.disagreements)
    if folder:
        write_summary(folder, result)
    return result


def _require_room(loaded: LoadedScenario, output: Output | None) -> None:
    """Refuse a run that this machine cannot hold, before anything slow has happened."""
    scenario = loaded.scenario
    if scenario.backend == "ray" and not scenario.address:
        ray_layout(loaded.load, scenario.placement, cores=1, free_bytes=free_memory_bytes())
    if output and scenario.journal:
        provenance.require_disk_space(output.folder, loaded)


def _lay_out(loaded: LoadedScenario, ray: RayBackend | None) -> Layout:
    if ray is None:
        return local_layout(loaded.load)
    scenario = loaded.scenario
    least_hosts = len(device_kinds()) if scenario.mixed_devices else 2
    return ray_layout(loaded.load, scenario.placement, ray.cpus, ray.free_memory_bytes, least_hosts)


@contextmanager
def _advice_to_resume(
    journal: Journal | None, loaded: LoadedScenario, given: Given
) -> Iterator[None]:
    try:
        yield
    except RunError as error:
        if journal is None:
            raise
        command = ["d2dcache", "run", "--resume", "--out", str(journal.path.parent)]
        command += ["--solver", loaded.own_solver.name] if loaded.own_solver else []
        is_passed_in = given.weights or given.tables or loaded.scenario.log == Path("-")
        again = "; pass the same inputs again" if is_passed_in else ""
        advice = f"What was committed is kept{again}: {shlex.join(command)}"
        raise RunError(f"{error}. {advice}") from None
