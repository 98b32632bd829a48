"""The main job, from a scenario to its results."""

import os
import time
from contextlib import ExitStack
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..coordinator import Journal
from ..planner import InputError
from ..storage.config import convert
from ..storage.folders import create_folder, require_unused, write_summary
from .deployment import backend, deploy, require_room, time_solver
from .driver import Driver
from .results.folder import (
    JOURNAL_NAME,
    create_journal,
    require_same_basis,
    result_files,
    stored_scenario,
)
from .results.summary import RunResult, Seconds
from .results.totals import Collector, Observer
from .scenarios.inputs import build_world
from .scenarios.loaded import World
from .scenarios.scenario import Scenario, scenario_values

_EPOCHS_KEPT = 300
"""A saved run keeps clusters in full only up to this, so that its memory does not grow."""


class Output(NamedTuple):
    folder: Path | None
    """None for a new one under runs/."""
    resume: bool = False
    excel_csv: bool = False


def run(
    scenario: str | os.PathLike[str] | None = None,
    /,
    *,
    preferences: ArrayLike | None = None,
    out: str | os.PathLike[str] | None = None,
    resume: bool = False,
    **options: Any,
) -> RunResult:
    """Let the users of every cluster agree on their caches, epoch by epoch.

    `options` are the keys of a scenario file, and override those in the file `scenario`.
    `preferences` holds weights, users x files or epochs x users x files; its rows are split
    evenly among the clusters. Files are written only if `out` is given.
    """
    if preferences is not None and np.ndim(preferences) == 3:
        options.setdefault("epochs", np.shape(preferences)[0])
    output = Output(Path(out) if out else None, resume) if out or resume else None
    return run_job(scenario, options, output, Observer(), preferences)


def run_job(
    path: str | os.PathLike[str] | None,
    options: dict[str, Any],
    output: Output | None,
    observer: Observer,
    preferences: ArrayLike | None = None,
) -> RunResult:
    began = time.perf_counter()
    values = scenario_values(path, options)
    with ExitStack() as stack:
        journal = _journal_to_resume(output, values, observer)
        if journal:
            stack.enter_context(journal)
            scenario = stored_scenario(journal, values)
        else:
            scenario = convert(values, Scenario, path)
            require_unused(output and output.folder)
        world = build_world(scenario, preferences)
        if journal:
            require_same_basis(journal, world)
        require_room(world)
        observer.say(world.description)
        solve_seconds = time_solver(world)

        prepared = time.perf_counter()
        layout = stack.enter_context(backend(world))
        observer.say(layout.describe(world))
        connected = time.perf_counter()

        folder = journal.path.parent if journal else output and create_folder(output.folder, "run")
        if output and folder:
            observer.say(f"{'Resuming in' if journal else 'Writing to'} {folder}")
            if scenario.journal and not journal:
                journal = stack.enter_context(create_journal(folder, world))
            write = stack.enter_context(result_files(folder, output.excel_csv))
            collector = Collector(world, observer, max(1, _EPOCHS_KEPT // scenario.epochs), write)
        else:
            collector = Collector(world, observer, world.clusters)
        actors, starting = deploy(world, layout, Driver(world, journal, collector), solve_seconds)
        seconds = Seconds(
            preparing=prepared - began,
            startup=connected - prepared + starting,
            planning=time.perf_counter() - connected - starting,
        )
    result = _result(world, collector, layout.placement, actors, seconds, folder)
    if folder:
        write_summary(folder, result)
    return result


def _journal_to_resume(
    output: Output | None, values: dict[str, Any], observer: Observer
) -> Journal | None:
    if not (output and output.resume):
        return None
    if output.folder is None:
        raise InputError("--resume needs --out, the folder of the interrupted run")
    if values and not any(output.folder.glob("[!.]*")):
        observer.say(
            f"Nothing was stored in {output.folder}, so the run starts from the beginning."
        )
        return None
    return Journal.open(output.folder / JOURNAL_NAME)


def _result(
    world: World,
    collector: Collector,
    placement: str,
    agent_actors: int,
    seconds: Seconds,
    folder: Path | None,
) -> RunResult:
    overall = collector.overall.summary(epoch=0)
    return RunResult(
        clusters=world.clusters,
        agents=world.agents,
        agent_actors=agent_actors,
        placement=placement,
        solves=collector.overall.counts["solves"],
        epochs_committed=overall.committed,
        epochs_failed=overall.failed,
        digest=collector.digest.hexdigest(),
        metrics=overall.metrics,
        baselines=overall.baselines,
        downloads=overall.downloads,
        messages=overall.messages,
        message_bytes=overall.message_bytes,
        incidents=dict(collector.incidents),
        seconds=seconds,
        by_epoch=[totals.summary(epoch) for epoch, totals in enumerate(collector.by_epoch, 1)],
        by_cluster=collector.kept,
        out=str(folder) if folder else None,
        scenario=world.scenario.values(),
    )
