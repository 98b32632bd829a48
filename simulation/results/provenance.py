"""What a run's journal records besides its entries: all that it takes to resume and verify."""

import json
import shutil
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ...coordinator import Journal
from ...coordinator.journal import JOURNAL_NAME
from ...planner import InputError
from ...planner.own import OwnSolver, stored_solver
from ...planner.solvers import SOLVER_VERSION
from ..scenarios.loaded import LoadedScenario
from ..scenarios.scenario import EXECUTION_KEYS, NO_FILE, PATH_KEYS, Scenario, overridden


def create_journal(folder: Path, loaded: LoadedScenario) -> Journal:
    scenario = loaded.scenario.values()
    for key in PATH_KEYS:
        if scenario[key] not in (None, "-", str(NO_FILE)):
            scenario[key] = str(Path(scenario[key]).resolve())
    meta = {
        "scenario": json.dumps(scenario),
        "clusters": json.dumps(loaded.names or loaded.clusters),
        "solver source": loaded.own_solver.digest if loaded.own_solver else "",
        **{key: str(version) for key, version in loaded.versions.items()},
        **_basis(loaded),
    }
    return Journal.create(folder / JOURNAL_NAME, meta, loaded.journal_bytes())


def _basis(loaded: LoadedScenario) -> dict[str, str]:
    """What must be the same for a resumed run to continue the stored one."""
    return {
        "inputs": loaded.inputs_digest,
        "library": json.dumps(list(loaded.source.files)),
        "solver version": str(SOLVER_VERSION),
    }


def journalled_solver(journal: Journal, given: OwnSolver | None) -> OwnSolver | None:
    """The user's own solver, if the run had one and `given` has the same source."""
    name = json.loads(journal.meta("scenario")).get("solver", "")
    source = journal.meta("solver source", default="")
    return stored_solver(name, source, given, f"the run in {journal.path.parent}")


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


def require_same_basis(
    journal: Journal, loaded: LoadedScenario, say: Callable[[str], None]
) -> None:
    folder = journal.path.parent
    for key, ours in loaded.versions.items():
        stored = int(journal.meta(key, default="1"))
        if stored > ours:
            raise InputError(
                f"cannot resume the run in {folder}: it has {key} {stored}, and this release has "
                f"{ours}; upgrade d2dcache"
            )
        if stored < ours:
            say(
                f"This run began with {key} {stored} and goes on with {ours}, so its remaining "
                "epochs may differ from those of an uninterrupted run."
            )
    for key, value in _basis(loaded).items():
        if journal.meta(key) != value:
            raise InputError(f"cannot resume the run in {folder}: its {key} changed")


def require_disk_space(folder: Path | None, loaded: LoadedScenario) -> None:
    """`folder` need not exist yet."""
    place = (folder or Path("runs")).absolute()
    written = sum(path.stat().st_size for path in place.glob(JOURNAL_NAME))
    needed = loaded.journal_bytes() - written
    free = shutil.disk_usage(next(each for each in (place, *place.parents) if each.exists())).free
    if needed > free:
        raise InputError(
            f"the journal needs about {needed / 1e6:,.0f} MB of disk, and {place} has "
            f"{free / 1e6:,.0f} MB free; make room, choose another --out, or add --no-journal"
        )
