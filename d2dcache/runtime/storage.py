"""Where the driver keeps the stations' entries, and what it checks before a journal is resumed."""

import json
from collections import defaultdict
from collections.abc import Mapping
from contextlib import ExitStack
from copy import deepcopy
from pathlib import Path
from typing import Any, Protocol

from ..common.errors import InputError
from ..common.folders import claimed_folder
from ..coordinator.history import ClusterHistory, history_of
from ..coordinator.journal import JOURNAL_NAME, Encoded, Journal
from ..inputs.own_code import OwnSolver, stored_solver
from ..planner.solvers import SOLVER_VERSION

_MOST_UNREAD_STEPS = 16
"""How many steps of a cluster a `MemoryDisk` keeps before it folds them into the history."""


class Disk(Protocol):
    """Where entries outlast a station: the journal, this process's memory, or chaos's stand-in."""

    def append(self, entries_by_cluster: Mapping[int, Encoded]) -> None:
        """Store these entries, either all of them or none."""

    def past(self, cluster: int) -> ClusterHistory | None:
        """What a cluster's entries add up to, if it has any."""


class MemoryDisk:
    """The disk of a run without a journal. It outlasts any actor's crash, but not this process.

    It keeps only what the entries add up to, so it does not grow with time.
    """

    def __init__(self) -> None:
        self._read: dict[int, ClusterHistory] = {}
        self._unread: dict[int, list[Encoded]] = defaultdict(list)

    def append(self, entries_by_cluster: Mapping[int, Encoded]) -> None:
        for cluster, encoded in entries_by_cluster.items():
            self._unread[cluster].append(encoded)
            if len(self._unread[cluster]) > _MOST_UNREAD_STEPS:
                self._catch_up(cluster)

    def past(self, cluster: int) -> ClusterHistory | None:
        self._catch_up(cluster)
        return deepcopy(self._read.get(cluster))  # A station in this process would change it.

    def forget(self, cluster: int) -> None:
        self._read.pop(cluster, None)
        self._unread.pop(cluster, None)

    def _catch_up(self, cluster: int) -> None:
        entries = [entry for each in self._unread.pop(cluster, ()) for entry in each.decoded()]
        if history := history_of(entries, self._read.get(cluster)):
            self._read[cluster] = history


def solver_meta(own: OwnSolver | None) -> dict[str, str]:
    """What a journal records of its solver. The name is among the settings, under `scenario`."""
    return {"solver version": str(SOLVER_VERSION), "solver source": own.digest if own else ""}


def journalled_solver(
    journal: Journal, given: OwnSolver | None, is_any_source: bool = False
) -> OwnSolver | None:
    """The user's own solver, if the run had one. Raises unless we would plan as the run did."""
    if (version := journal.meta("solver version")) != str(SOLVER_VERSION):
        raise InputError(
            f"{journal.path} was planned by solver version {version}, and this release has version "
            f"{SOLVER_VERSION}; use the release that wrote it"
        )
    name = json.loads(journal.meta("scenario")).get("solver", "")
    source = given.digest if given and is_any_source else journal.meta("solver source", default="")
    return stored_solver(name, source, given, f"the run in {journal.path.parent}")


def stored_settings(journal: Journal, is_live: bool) -> dict[str, Any]:
    """The settings in a journal. Refuses a scenario's journal for a live run, and the reverse."""
    stored: dict[str, Any] = json.loads(journal.meta("scenario"))
    if is_live == ("epochs" in stored):
        kind, job = ("a scenario's", "d2dcache.run") if is_live else ("a live", "LiveRun")
        raise InputError(f"{journal.path.parent} holds {kind} run; resume it with {job}")
    return stored


def require_unchanged(journal: Journal, before: Mapping[str, Any], now: Mapping[str, Any]) -> None:
    """Refuse to resume if any setting in `now` differs from the stored one in `before`."""
    for key, value in now.items():
        if value != before[key]:
            raise InputError(
                f"cannot resume with {key} = {value}: the run in {journal.path.parent} has "
                f"{key} = {before[key]}"
            )


def reopen(stack: ExitStack, folder: Path | None, can_start_afresh: bool) -> Journal | None:
    """The journal to resume, which no one else can then use. None if nothing was stored yet."""
    if folder is None:
        raise InputError("--resume needs --out, the folder of the interrupted run")
    if can_start_afresh and not any(folder.glob("[!.]*")):
        return None
    if folder.is_dir():
        stack.enter_context(claimed_folder(folder, resume=True))
    journal = stack.enter_context(Journal.open(folder / JOURNAL_NAME))
    journal.append({})  # If anyone else is reading it, fail before anything is touched.
    return journal
