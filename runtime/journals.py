"""What scripted and live runs alike record of their solver, and how they reopen a journal."""

import json
from contextlib import ExitStack
from pathlib import Path

from ..common.folders import claimed_folder
from ..coordinator import Journal
from ..coordinator.journal import JOURNAL_NAME
from ..inputs.own_code import OwnSolver, stored_solver
from ..planner import InputError
from ..planner.solvers import SOLVER_VERSION


def solver_meta(own: OwnSolver | None) -> dict[str, str]:
    """The solver's name stands among the settings, under the key `scenario`."""
    return {"solver version": str(SOLVER_VERSION), "solver source": own.digest if own else ""}


def journalled_solver(journal: Journal, given: OwnSolver | None) -> OwnSolver | None:
    """The user's own solver, if the run had one. Raises unless we would plan as the run did."""
    if (version := journal.meta("solver version")) != str(SOLVER_VERSION):
        raise InputError(
            f"{journal.path} was planned by solver version {version}, and this release has version "
            f"{SOLVER_VERSION}; use the release that wrote it"
        )
    name = json.loads(journal.meta("scenario")).get("solver", "")
    source = journal.meta("solver source", default="")
    return stored_solver(name, source, given, f"the run in {journal.path.parent}")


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
