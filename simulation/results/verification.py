"""Checks a journal against a central solve of every committed epoch, and against its folder."""

import json
import os
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from msgspec import Struct

from ...coordinator import Journal, JournalError, Record
from ...coordinator.entries import Closed, Committed, Founded, Sealed
from ...coordinator.journal import JOURNAL_NAME
from ...inputs.own_code import SolverFunction, take_solver
from ...planner import solve
from ...planner.solvers import Solve
from ...protocol import ProtocolError
from ...protocol.arrays import pack_caches, problem_of
from ...runtime.journals import journalled_solver

_WRITTEN_AT_THE_END = ("summary.json", "epochs.csv", "caches.csv", "events.csv")


class Mismatch(Struct, frozen=True):
    cluster: str
    epoch: int
    reason: str


class Verification(Struct, frozen=True):
    epochs_checked: int
    mismatches: int
    details: list[Mismatch]
    finished: bool = True
    """False for a run that was interrupted."""


class _Due(NamedTuple):
    """What the journal of a finished run holds of one cluster."""

    name: str
    epochs: int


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
        central = journalled_solver(journal, take_solver({"solver": solver})) or solve
        due = dict(enumerate(_due(journal)))
        clusters = sorted({*journal.clusters(), *due})
        for done, cluster in enumerate(clusters, 1):
            check = _ClusterCheck(due.get(cluster, _Due(str(cluster + 1), 0)), central)
            for mismatch in check.epochs(journal, cluster):
                checked += 1
                mismatches += [mismatch] if mismatch else []
            gaps += [check.gap] if check.gap else []
            if progress:
                progress(done, len(clusters))
    has_results = any(Path(folder, name).exists() for name in _WRITTEN_AT_THE_END)
    mismatches += gaps if has_results else []
    return Verification(checked, len(mismatches), mismatches, has_results or bool(due and not gaps))


def _due(journal: Journal) -> list[_Due]:
    scenario, summary = json.loads(journal.meta("scenario")), {}
    with suppress(OSError, ValueError, TypeError):
        summary = dict(json.loads(journal.path.with_name("summary.json").read_bytes()))
    if "epochs" not in scenario:  # A live run has no script, so only its summary can tell.
        return [_Due(*each) for each in summary.get("epochs_by_cluster", {}).items()]
    named = [each["cluster"] for each in summary.get("by_cluster", ())]
    count = summary.get("clusters") or scenario.get("clusters") or 1
    clusters = json.loads(journal.meta("clusters", default=str(count)))
    if isinstance(clusters, int):
        clusters = [*named, *map(str, range(len(named) + 1, clusters + 1))]
    return [_Due(name, scenario["epochs"]) for name in clusters]


class _ClusterCheck:
    def __init__(self, due: _Due, central: Solve) -> None:
        self.gap: Mismatch | None = None
        """The epochs that are due, but that the journal does not close."""
        self._due = due
        self._central = central

    def epochs(self, journal: Journal, cluster: int) -> Iterator[Mismatch | None]:
        """One outcome for each committed epoch, and one for the epoch at which damage begins."""
        name, epoch, closed, sealed_digest, record = self._due.name, 1, 0, b"", None
        try:
            for entry in journal.entries(cluster):
                if record is None:
                    if not isinstance(entry, Founded):
                        raise ProtocolError("the cluster's first entry is missing")
                    name, record = entry.name, Record(entry)
                record.apply(entry)
                epoch = record.epoch if record.is_voting else record.epoch + 1
                if isinstance(entry, Sealed):
                    sealed_digest = entry.state_digest
                elif isinstance(entry, Closed):
                    closed = entry.epoch
                elif isinstance(entry, Committed):
                    reason = self._difference(record, sealed_digest)
                    yield Mismatch(name, entry.epoch, reason) if reason else None
        except (JournalError, ProtocolError) as error:
            yield Mismatch(name, epoch, f"{error}; later epochs of this cluster were not checked")
            return
        if closed < self._due.epochs:
            what = "this epoch and all later ones are" if record else "the whole cluster is"
            self.gap = Mismatch(name, closed + 1, f"{what} missing from the journal")

    def _difference(self, record: Record, sealed_digest: bytes) -> str:
        state = record.state
        if state is None or state.digest != sealed_digest:
            return "the state that was voted on is not the one that the updates give"
        central = state.caches(pack_caches(self._central(problem_of(state)).caches))
        differing = [user for user in state.users if central[user] != record.caches[user]]
        return f"a central solve gives other caches for {', '.join(differing)}" if differing else ""
