"""The `verify` job: solve a journal's committed epochs again in one process, and compare.

The other files in the run's folder only tell whether the run finished, and which epochs the
journal must have. Their figures and caches are not checked.
"""

import json
import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from msgspec import Struct, structs

from ...coordinator import Journal, JournalError, Record
from ...coordinator.entries import Committed, Sealed
from ...coordinator.history import history_steps
from ...coordinator.journal import JOURNAL_NAME
from ...inputs.own_code import OwnSolver, SolverFunction, take_solver
from ...inputs.own_code.digests import is_version_1
from ...planner import solve
from ...planner.solvers import Solve
from ...protocol import ProtocolError
from ...protocol.arrays import pack_caches, problem_of
from ...runtime.stored_run import RunDescription

_WRITTEN_AT_THE_END = ("summary.json", "epochs.csv", "caches.csv", "events.csv")
"""The files of which any one shows that the run finished."""


class Mismatch(Struct, frozen=True):
    """An epoch that `verify` found to be wrong, damaged or missing."""

    cluster: str
    epoch: int
    reason: str


class Verification(Struct, frozen=True):
    """What `verify` found."""

    epochs_checked: int
    mismatches: int
    details: list[Mismatch]
    finished: bool
    """Whether the run got to its end, rather than being interrupted."""


def verify(
    folder: str | os.PathLike[str],
    progress: Callable[[int, int], None] | None = None,
    *,
    solver: str | SolverFunction | None = None,
) -> Verification:
    """Recompute every committed epoch of the run in `folder`, and name those that differ.

    If the run finished, it also names what its journal lacks. `solver` is the user's own, if any.
    """
    checked, mismatches, gaps = 0, [], []
    with Journal.open(Path(folder, JOURNAL_NAME)) as journal:
        stored, own = RunDescription.of(journal), take_solver({"solver": solver})
        # A digest of version 1 for a script's function, which has one part, may differ for the same
        # solver. The plans then decide whether it is the same.
        source = stored.solver_source
        plans_decide = (
            own is not None and bool(source) and is_version_1(source) and "+" not in source
        )
        trusted = (
            structs.replace(stored, solver_source=own.digest) if own and plans_decide else stored
        )
        central = trusted.own_solver(own, Path(folder)) or solve
        due = dict(enumerate(_expected_epochs(stored, Path(folder))))
        clusters = sorted({*journal.clusters(), *due})
        for done, cluster in enumerate(clusters, 1):
            name, epochs = due.get(cluster, (str(cluster + 1), 0))
            verdicts, gap = _check_cluster(journal, cluster, name, epochs, central)
            checked += len(verdicts)
            mismatches += [each for each in verdicts if each.reason]
            gaps += [gap] if gap else []
            if progress:
                progress(done, len(clusters))
        if plans_decide and (mismatches or not checked):
            stored.own_solver(own, Path(folder))  # It raises if the digest differs as well.
    has_results = any(Path(folder, name).exists() for name in _WRITTEN_AT_THE_END)
    mismatches += gaps if has_results else []
    is_finished = not stored.is_open and (has_results or bool(due and not gaps))
    return Verification(checked, len(mismatches), mismatches, is_finished)


def _expected_epochs(stored: RunDescription, folder: Path) -> list[tuple[str, int]]:
    """The name of each cluster, and the epochs that it has once the run is finished."""
    if stored.kind == "live":  # It has no script, so only its summary can tell.
        with suppress(OSError, ValueError, TypeError, LookupError, AttributeError):
            summary = json.loads((folder / "summary.json").read_bytes())
            return list(summary["epochs_by_cluster"].items())
        return []
    clusters = stored.clusters
    names = map(str, range(1, clusters + 1)) if isinstance(clusters, int) else clusters
    return [(name, stored.settings["epochs"]) for name in names]


def _check_cluster(
    journal: Journal, cluster: int, name: str, epochs_due: int, central: Solve
) -> tuple[list[Mismatch], Mismatch | None]:
    """Solve a cluster's committed epochs again, and look for epochs that its journal lacks.

    Returns a `Mismatch` for each committed epoch, whose reason is empty if it matches after all,
    and another for the first missing epoch, if there is one.
    """
    verdicts, sealed_digest, epoch, past = [], b"", 1, None
    try:
        for entry, past, _ in history_steps(journal.entries(cluster)):
            record = past.record
            name, epoch = record.name, record.epoch if record.is_voting else record.epoch + 1
            if isinstance(entry, Sealed):
                sealed_digest = entry.state_digest
            elif isinstance(entry, Committed):
                reason = _difference(record, sealed_digest, central)
                verdicts.append(Mismatch(name, entry.epoch, reason))
    except (JournalError, ProtocolError) as error:
        reason = f"{error}; later epochs of this cluster were not checked"
        return [*verdicts, Mismatch(name, epoch, reason)], None
    closed = past.epochs_closed if past else 0
    what = "this epoch and all later ones are" if past else "the whole cluster is"
    gap = Mismatch(name, closed + 1, f"{what} missing from the journal")
    return verdicts, gap if closed < epochs_due else None


def _difference(record: Record, sealed_digest: bytes, central: Solve) -> str:
    """Say how the newest committed plan differs from a central solve. Empty if it does not."""
    state = record.state
    if state is None or state.digest != sealed_digest:
        return "the state that was voted on is not the one that the updates give"
    caches = state.caches(pack_caches(central(problem_of(state)).caches))
    differing = [user for user in state.users if caches[user] != record.caches[user]]
    if differing and isinstance(central, OwnSolver):
        central(problem_of(state))  # It warns if this plan is yet another.
    return f"a central solve gives other caches for {', '.join(differing)}" if differing else ""
