"""A run's folder: the journal with what it takes to resume, and the result files."""

import json
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from ...coordinator import Journal
from ...planner import InputError, Metrics
from ...planner.solvers import SOLVER_VERSION
from ...storage.csv_output import CsvWriter
from ..scenarios.loaded import World
from ..scenarios.scenario import EXECUTION_KEYS, PATH_KEYS, Scenario, overridden
from .summary import BASELINES, ClusterResult, EpochResult

JOURNAL_NAME = "journal.sqlite"

_COUNTS = ("downloads", "messages", "message_bytes", "solves")
_METRICS = Metrics.__struct_fields__
_EPOCH_COLUMNS = (
    *("cluster", "epoch", "status", "agreed", "set_aside"),
    *_METRICS,
    *(f"{baseline}_{metric}" for baseline in BASELINES for metric in _METRICS),
    *_COUNTS,
    "plan_digest",
)
_TABLES = {
    "caches.csv": ("cluster", "user", "file"),
    "epochs.csv": _EPOCH_COLUMNS,
    "events.csv": ("cluster", "epoch", "event", "user", "detail"),
}


def create_journal(folder: Path, world: World) -> Journal:
    scenario = world.scenario.values()
    scenario |= {key: str(Path(scenario[key]).resolve()) for key in PATH_KEYS if scenario[key]}
    return Journal.create(
        folder / JOURNAL_NAME, {"scenario": json.dumps(scenario), **_basis(world)}
    )


def _basis(world: World) -> dict[str, str]:
    """What must be the same for a resumed run to continue the stored one."""
    return {
        "inputs": world.inputs_digest,
        "library": json.dumps(list(world.source.files)),
        "solver version": str(SOLVER_VERSION),
    }


def stored_scenario(journal: Journal, values: dict[str, Any]) -> Scenario:
    """The scenario of an interrupted run. `values` may repeat it, and change only where it runs."""
    stored = json.loads(journal.meta("scenario"))
    if values.get("backend") == "local":
        stored["address"] = None
    scenario = Scenario.load(**overridden(stored, values))
    before = Scenario.load(**stored).values()
    for key, value in scenario.values().items():
        is_moved_file = key in PATH_KEYS and value and before[key]
        if value != before[key] and key not in EXECUTION_KEYS and not is_moved_file:
            raise InputError(
                f"cannot resume with {key} = {value}: the run in {journal.path.parent} has "
                f"{key} = {before[key]}"
            )
    return scenario


def require_same_basis(journal: Journal, world: World) -> None:
    for key, value in _basis(world).items():
        if journal.meta(key) != value:
            raise InputError(f"cannot resume the run in {journal.path.parent}: its {key} changed")


@contextmanager
def result_files(folder: Path, excel: bool) -> Iterator[Callable[[ClusterResult], None]]:
    """Yields a function that writes one cluster. The files get their names only when complete."""
    drafts = {name: folder / f".{name}.new" for name in _TABLES}

    def write(result: ClusterResult) -> None:
        name = result.cluster
        caches.write_rows(
            (name, user, file) for user, files in result.caches.items() for file in files
        )
        epochs.write_rows((name, *_epoch_cells(epoch)) for epoch in result.epochs)
        events.write_rows(
            (name, epoch.epoch, incident.event, incident.user, incident.detail)
            for epoch in result.epochs
            for incident in epoch.incidents
        )

    try:
        with ExitStack() as stack:
            caches, epochs, events = (
                stack.enter_context(CsvWriter(drafts[name], header, excel))
                for name, header in _TABLES.items()
            )
            yield write
        for name, draft in drafts.items():
            draft.replace(folder / name)
    finally:
        for draft in drafts.values():
            draft.unlink(missing_ok=True)


def _epoch_cells(epoch: EpochResult) -> list[str | float]:
    scored = [epoch.metrics, *map(epoch.baselines.get, BASELINES)]
    return [
        epoch.epoch,
        "committed" if epoch.committed else "failed",
        len(epoch.agreed),
        len(epoch.set_aside),
        *(getattr(metrics, name) if metrics else "" for metrics in scored for name in _METRICS),
        *(getattr(epoch, name) for name in _COUNTS),
        epoch.plan_digest,
    ]
