"""What a journal says of its run, and how scenarios and live runs alike create and resume one."""

import json
import time
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, Literal

from msgspec import Struct, field, structs

from ..common.errors import InputError
from ..common.folders import OWNER_ONLY, claimed_folder
from ..common.version import VERSION
from ..coordinator.journal import JOURNAL_NAME, Journal
from ..inputs.own_code import OwnSolver, stored_solver
from ..planner.solvers import SOLVER_VERSION
from .older_journals import upgraded_meta

RunKind = Literal["scenario", "live"]
_TEXT_FIELDS = ("kind", "solver_source", "d2dcache_version")


class RunDescription(Struct, frozen=True, kw_only=True, rename=lambda name: name.replace("_", " ")):
    """All that it takes to resume and verify a run, besides its clusters' entries.

    Each field is a row of the journal's table `meta`: text as it is, and anything else as JSON.
    """

    kind: RunKind
    settings: dict[str, Any] = field(name="scenario")
    library: list[str]
    """The ids of the files that can be cached."""
    solver_source: str
    """The digest of the user's own solver, or empty for a built-in one."""
    solver_version: int = SOLVER_VERSION
    d2dcache_version: str = VERSION
    began: float = field(default_factory=time.time)
    """The Unix time at which the run first began. If none is stored, it is the present."""
    driver_events: list[Any] = []
    """The events that no base station has seen, as `RunLog` stores them."""
    diagrams: list[Any] = []
    """The pictures of the epochs with most trouble, likewise."""

    clusters: list[str] | int = 0
    """A scenario's clusters: their names, or their number if they have none."""
    versions: dict[str, int] = {}
    """The version of each piece of code that made a scenario's preferences or links."""
    input_digests: dict[str, str] | None = {}
    """A digest of each of a scenario's inputs as it was parsed, or None if none was recorded."""
    reads_frame_labels: bool = True
    """Whether a frame of preferences named its users and files, or was taken as an array."""

    caching: dict[str, Any] = {}
    """The options for caching with which a live run began."""
    totals: dict[str, Any] = {}
    """What each cluster of a live run had sent at its last epoch or close, by its name."""
    moves: list[list[str]] = []
    """The user and the two clusters of each move in a live run that had not been finished."""
    recent_requests: list[str] = []
    """The files of a live run's last requests, from which it counts popularity."""
    resumes: int = 0
    is_open: bool = False
    """Whether a live run has been opened since it last wrote its results."""

    def as_meta(self) -> dict[str, str]:
        values = ((each, getattr(self, each.name)) for each in structs.fields(self))
        return {
            each.encode_name: value if each.name in _TEXT_FIELDS else json.dumps(value)
            for each, value in values
        }

    @classmethod
    def of(cls, journal: Journal) -> "RunDescription":
        meta = journal.meta()
        try:
            if "d2dcache version" not in meta:
                meta = upgraded_meta(meta, journal.path.parent)
            values: dict[str, Any] = {
                each.name: meta[key] if each.name in _TEXT_FIELDS else json.loads(meta[key])
                for each in structs.fields(cls)
                if (key := each.encode_name) in meta or each.required
            }
        except KeyError as error:
            raise journal.damaged(f"its {error.args[0]} is missing or altered") from None
        prefix = totals_key("")
        newer = {key.removeprefix(prefix): meta[key] for key in meta if key.startswith(prefix)}
        totals = values.get("totals", {}) | {name: json.loads(newer[name]) for name in newer}
        return cls(**values | {"totals": totals})

    def own_solver(self, given: OwnSolver | None, folder: Path) -> OwnSolver | None:
        """The user's own solver, if the run had one. Raises unless we would plan as the run did."""
        if self.solver_version != SOLVER_VERSION:
            raise InputError(
                f"{folder} was planned by solver version {self.solver_version}, and this release "
                f"has version {SOLVER_VERSION}; use the release that wrote it"
            )
        name = self.settings.get("solver", "")
        return stored_solver(name, self.solver_source, given, f"the run in {folder}")


def totals_key(cluster: str) -> str:
    """The row of `meta` with a live cluster's newest totals. Each has its own, to be quick."""
    return f"totals of {cluster}"


class StoredRun(Struct, frozen=True):
    """A run that is being resumed."""

    journal: Journal
    description: RunDescription
    own_solver: OwnSolver | None

    def refusal(self, cause: str) -> InputError:
        return InputError(f"cannot resume the run in {self.journal.path.parent}: {cause}")

    def require_unchanged(self, before: Mapping[str, Any], now: Mapping[str, Any]) -> None:
        """Refuse to resume if any setting in `now` differs from the stored one in `before`."""
        for key, value in now.items():
            if value != before[key]:
                raise InputError(
                    f"cannot resume with {key} = {value}: the run in {self.journal.path.parent} "
                    f"has {key} = {before[key]}"
                )


def create_journal(
    stack: ExitStack, folder: Path, description: RunDescription, expected_bytes: int = 0
) -> Journal:
    """Create a run's journal in a folder that the caller has claimed. `stack` closes it."""
    journal = Journal.create(folder / JOURNAL_NAME, description.as_meta(), expected_bytes)
    return stack.enter_context(journal)


def resume_run(
    stack: ExitStack,
    folder: Path | None,
    kind: RunKind,
    own_solver: OwnSolver | None,
    can_start_afresh: bool,
) -> StoredRun | None:
    """Open a run, which no one else can use until `stack` closes. None if nothing was stored."""
    if folder is None:
        raise InputError("--resume needs --out, the folder of the interrupted run")
    if can_start_afresh and not any(folder.glob("[!.]*")):
        return None
    if folder.is_dir():
        stack.enter_context(claimed_folder(folder, resume=True))
    journal = stack.enter_context(Journal.open(folder / JOURNAL_NAME))
    journal.append({})  # If anyone else is reading it, fail before anything is touched.
    description = RunDescription.of(journal)
    if description.kind != kind:
        job = "LiveRun" if description.kind == "live" else "d2dcache.run"
        held = "a live" if description.kind == "live" else "a scenario's"
        raise InputError(f"{folder} holds {held} run; resume it with {job}")
    with suppress(OSError):  # Only its owner may do this.
        journal.path.chmod(OWNER_ONLY)
    return StoredRun(journal, description, description.own_solver(own_solver, folder))
