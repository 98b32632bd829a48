"""What a run's journal records besides its entries: all that it takes to resume and verify."""

import shutil
from pathlib import Path
from typing import Any

from ...agents.host import Change
from ...common.config import overridden
from ...common.errors import InputError
from ...coordinator import Journal
from ...coordinator.entries import Accepted, Founded
from ...coordinator.journal import JOURNAL_NAME
from ...inputs.loading import changed_inputs
from ...inputs.options import NO_FILE, table_keys
from ...runtime.stored_run import RunDescription, StoredRun
from ..scenarios.loaded import LoadedScenario
from ..scenarios.scenario import CHANGEABLE_KEYS, Scenario
from ..scenarios.users import ScriptedUsers


def describe(loaded: LoadedScenario) -> RunDescription:
    """What the journal records of a scenario, with all that a resume must check."""
    scenario = loaded.scenario.values()
    for key in table_keys(Scenario):
        if scenario[key] not in (None, "-", str(NO_FILE)):
            scenario[key] = str(Path(scenario[key]).resolve())
    return RunDescription(
        kind="scenario",
        settings=scenario,
        library=list(loaded.source.files),
        solver_source=loaded.own_solver.digest if loaded.own_solver else "",
        clusters=list(loaded.names) or loaded.clusters,
        versions=dict(loaded.versions),
        input_digests=dict(loaded.input_digests),
    )


def stored_scenario(run: StoredRun, values: dict[str, Any]) -> Scenario:
    """The scenario of an interrupted run, with the caller's `values` laid over it.

    They may repeat any setting, but may change only what leaves the plans as they are.
    """
    stored = dict(run.description.settings)
    if values.get("backend") == "local":
        stored |= {"address": None, "mixed_devices": False}
    scenario = Scenario.load(**overridden(stored, values))
    before, now = Scenario.load(**stored).values(), scenario.values()
    movable = [key for key in table_keys(Scenario) if now[key] and before[key]]
    movable += ["contact_columns", "reading"]  # What is parsed shows whether they matter.
    fixed = {key: value for key, value in now.items() if key not in (*CHANGEABLE_KEYS, *movable)}
    run.require_unchanged(before, fixed)
    return scenario


def require_same_inputs(run: StoredRun, loaded: LoadedScenario) -> None:
    """Raise unless the inputs, and the code that reads them, are those of the stored run.

    A journal without digests of its inputs is compared with them entry by entry.
    """
    stored = run.description
    for maker, ours in loaded.versions.items():
        if (theirs := stored.versions.get(maker, ours)) != ours:
            raise run.refusal(
                f"it has {maker} version {theirs}, and this release has {ours}; use the release "
                "that began it"
            )
    digests = stored.input_digests
    if changed := digests is not None and changed_inputs(digests, loaded.input_digests):
        raise run.refusal(changed)
    difference = None
    if stored.library != list(loaded.source.files):
        difference = "its files"
    elif digests is None:
        difference = _first_difference(run.journal, loaded)
    if difference:
        raise run.refusal(
            f"{difference} differ from those that the inputs give now; use the inputs and the "
            f"release that began it ({stored.d2dcache_version}), or start afresh"
        )


def _first_difference(journal: Journal, loaded: LoadedScenario) -> str | None:
    """Name the first links or preferences in a journal that the scenario does not give."""
    for cluster in journal.clusters():
        if cluster >= loaded.clusters:
            return "its clusters"
        enrolment, updates = loaded.enrolment(cluster), []
        for entry in journal.entries(cluster):
            if isinstance(entry, Founded) and entry != loaded.founding(cluster, enrolment):
                return f"the links or terms of cluster {entry.name}"
            if isinstance(entry, Accepted):
                updates.append(entry)
        script = ScriptedUsers(loaded)
        for update in sorted(updates, key=lambda each: each.sequence):
            changes = script.changes(cluster, tuple(enrolment.users), update.sequence)
            if changes.get(update.user) != Change(update.sequence, update.profile):
                return f"the preferences of {update.user} in epoch {update.sequence // 2}"
    return None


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
