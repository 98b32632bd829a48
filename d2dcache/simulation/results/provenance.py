"""What a run's journal records besides its entries: all that it takes to resume and verify."""

import json
import shutil
from pathlib import Path
from typing import Any

from ...common.config import overridden
from ...coordinator import Journal
from ...coordinator.journal import JOURNAL_NAME
from ...inputs.options import NO_FILE, table_keys
from ...planner import InputError
from ...runtime.storage import require_unchanged, solver_meta, stored_settings
from ..scenarios.loaded import LoadedScenario
from ..scenarios.scenario import EXECUTION_KEYS, Scenario


def create_journal(folder: Path, loaded: LoadedScenario) -> Journal:
    """Create a run's journal, with the scenario and all else that a resume must check."""
    scenario = loaded.scenario.values()
    for key in table_keys(Scenario):
        if scenario[key] not in (None, "-", str(NO_FILE)):
            scenario[key] = str(Path(scenario[key]).resolve())
    meta = {
        "scenario": json.dumps(scenario),
        "clusters": json.dumps(loaded.names or loaded.clusters),
        **solver_meta(loaded.own_solver),
        **{f"{maker} version": str(number) for maker, number in loaded.versions.items()},
        **_inputs_meta(loaded),
    }
    return Journal.create(folder / JOURNAL_NAME, meta, loaded.journal_bytes())


def _inputs_meta(loaded: LoadedScenario) -> dict[str, str]:
    """What must be the same for a resumed run to continue the stored one."""
    return {
        "inputs": loaded.inputs_digest,
        "library": json.dumps(list(loaded.source.files)),
    }


def stored_scenario(journal: Journal, values: dict[str, Any]) -> Scenario:
    """The scenario of an interrupted run, with the caller's `values` laid over it.

    They may repeat any setting, but may change only where it runs and where its input files are.
    """
    stored = stored_settings(journal, is_live=False)
    if values.get("backend") == "local":
        stored |= {"address": None, "mixed_devices": False}
    scenario = Scenario.load(**overridden(stored, values))
    before, now = Scenario.load(**stored).values(), scenario.values()
    movable = [key for key in table_keys(Scenario) if now[key] and before[key]]
    movable.append("contact_columns")  # The digest of the contacts shows whether they matter.
    fixed = {key: value for key, value in now.items() if key not in (*EXECUTION_KEYS, *movable)}
    require_unchanged(journal, before, fixed)
    return scenario


def is_of_first_release(journal: Journal) -> bool:
    """Whether the first release wrote this journal. It alone did not record the clusters."""
    return not journal.meta("clusters", default="")


def version(journal: Journal, maker: str) -> int:
    """The version of the estimator, generator or trace with which the run began.

    Version 1 of each may be unrecorded.
    """
    return int(journal.meta(f"{maker} version", default="1"))


def require_same_inputs(journal: Journal, loaded: LoadedScenario) -> None:
    """Raise unless the inputs, and the code that reads them, are those of the stored run."""
    folder = journal.path.parent
    for maker, ours in loaded.versions.items():
        if (stored := version(journal, maker)) != ours:
            raise InputError(
                f"cannot resume the run in {folder}: it has {maker} version {stored}, and this "
                f"release has {ours}; use the release that began it"
            )
    for key, value in _inputs_meta(loaded).items():
        if journal.meta(key) != value:
            raise InputError(f"cannot resume the run in {folder}: its {key} changed")


def require_disk_space(folder: Path, loaded: LoadedScenario) -> None:
    """Raise if the rest of the journal would not fit in `folder`, which need not exist yet."""
    place = folder.absolute()
    written = sum(path.stat().st_size for path in place.glob(JOURNAL_NAME))
    needed = loaded.journal_bytes() - written
    free = shutil.disk_usage(next(each for each in (place, *place.parents) if each.exists())).free
    if needed > free:
        raise InputError(
            f"the journal needs about {needed / 1e6:,.0f} MB of disk, and {place} has "
            f"{free / 1e6:,.0f} MB free; make room, choose another --out, or add --no-journal"
        )
