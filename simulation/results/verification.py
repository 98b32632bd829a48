"""Checks a journal against a central solve of every committed epoch."""

import os
from collections.abc import Callable, Iterator
from pathlib import Path

from msgspec import Struct

from ...coordinator import Journal, JournalError, Record
from ...coordinator.entries import Committed, Founded, Sealed
from ...planner import InputError, solve
from ...planner.solvers import SOLVER_VERSION
from ...protocol import ProtocolError
from ...protocol.arrays import pack_caches, problem_of
from .folder import JOURNAL_NAME


class Mismatch(Struct, frozen=True):
    cluster: str
    epoch: int
    reason: str


class Verification(Struct, frozen=True):
    epochs_checked: int
    mismatches: int
    details: list[Mismatch]


def verify(
    folder: str | os.PathLike[str], progress: Callable[[int, int], None] | None = None
) -> Verification:
    """Recompute every committed epoch of the run in `folder`, and name those that differ."""
    checked, mismatches = 0, []
    with Journal.open(Path(folder, JOURNAL_NAME)) as journal:
        _require_same_solver(journal)
        clusters = journal.clusters()
        for done, cluster in enumerate(clusters, 1):
            for outcome in _check_cluster(journal, cluster):
                checked += 1
                mismatches += [outcome] if outcome else []
            if progress:
                progress(done, len(clusters))
    return Verification(checked, len(mismatches), mismatches)


def _require_same_solver(journal: Journal) -> None:
    if (version := journal.meta("solver version")) != str(SOLVER_VERSION):
        raise InputError(
            f"{journal.path} was planned by solver version {version}, and this release has version "
            f"{SOLVER_VERSION}; verify it with the release that wrote it"
        )


def _check_cluster(journal: Journal, cluster: int) -> Iterator[Mismatch | None]:
    """One outcome for each committed epoch, and one for the epoch at which damage begins."""
    name, epoch, sealed_digest = str(cluster + 1), 1, b""
    try:
        entries = journal.entries(cluster)
        founded = next(entries, None)
        if not isinstance(founded, Founded):
            raise ProtocolError("the cluster's first entry is missing")
        name, record = founded.name, Record(founded)
        for entry in entries:
            record.apply(entry)
            epoch = record.epoch if record.is_voting else record.epoch + 1
            if isinstance(entry, Sealed):
                sealed_digest = entry.state_digest
            elif isinstance(entry, Committed):
                reason = _difference(record, sealed_digest)
                yield Mismatch(name, entry.epoch, reason) if reason else None
    except (JournalError, ProtocolError) as error:
        yield Mismatch(name, epoch, f"{error}; later epochs of this cluster were not checked")


def _difference(record: Record, sealed_digest: bytes) -> str:
    state = record.state
    if state is None or state.digest != sealed_digest:
        return "the state that was voted on is not the one that the updates give"
    central = state.caches(pack_caches(solve(problem_of(state)).caches))
    differing = [user for user in state.users if central[user] != record.caches[user]]
    return f"a central solve gives other caches for {', '.join(differing)}" if differing else ""
