"""A sweep on disk, from which it can resume: a header line, then a JSON line per finished batch."""

import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import msgspec
from msgspec import Struct

from ...common.errors import warn
from ...common.folders import write_file, writing
from ...demand.reading import require_same_reading
from ...inputs.own_code import OwnSolver, stored_solver
from ...planner import InputError
from .study import Study
from .tasks import SampleBatch

STORE_VERSION = 1
STORE_NAME = "samples.jsonl"


class Header(Struct, frozen=True, kw_only=True):
    """The first line of a stored sweep: all that is needed to tell whether it can be resumed."""

    format_version: int = STORE_VERSION
    solver_version: int
    log_digest: str
    """The digests of the log, the sizes and the trace, as far as the study has them."""
    policies: list[str]
    sources: dict[str, str] = {}
    """The digest of each solver of the user's own, by name. The first release stored none."""
    trace_version: int = 1
    study: dict[str, Any]

    def identity(self) -> dict[str, Any]:
        """All that the samples depend on. A log may move, and the title and panels may change."""
        # Loaded again, so that keys added since it was stored take their defaults.
        study = Study.load(**self.study).values()
        study |= {"log": self.log_digest, "title": None, "panels": None}
        # As text, because the order of the swept keys numbers the points.
        study["sweep"] = msgspec.json.encode(study["sweep"])
        return study | {"solver_version": self.solver_version, "policies": self.policies}


class _Versioned(Struct):
    """The one field that the header has in every version of the format."""

    format_version: int


def stored_header(folder: Path) -> Header:
    path = folder / STORE_NAME
    if not path.is_file():
        raise InputError(f"there is nothing to resume: {path} does not exist")
    with writing(path), path.open("rb") as file:
        line = file.readline()
    try:
        version = msgspec.json.decode(line, type=_Versioned).format_version
        if version != STORE_VERSION:
            raise InputError(
                f"{path} has format version {version}, and this release reads {STORE_VERSION}; "
                "upgrade d2dcache"
            )
        return msgspec.json.decode(line, type=Header)
    except (msgspec.DecodeError, UnicodeError) as error:
        raise InputError(f"{path}, line 1 is not a sweep's header ({error})") from None


class Store:
    """The samples.jsonl of one sweep. `header` describes the sweep that is to be run."""

    def __init__(self, folder: Path, header: Header) -> None:
        self._path = folder / STORE_NAME
        self._header = header

    def create(self) -> None:
        write_file(self._path, msgspec.json.encode(self._header) + b"\n")

    def resume(
        self, solver: OwnSolver | None, policies: Mapping[str, OwnSolver]
    ) -> Iterator[SampleBatch]:
        """Check that the stored sweep is the same as this one, and yield its batches.

        A last line that an interruption cut short is dropped from the file.
        """
        stored = stored_header(self._path.parent)
        self._require_same_code(stored, solver, policies)
        self._require_same_study(stored)
        with writing(self._path), self._path.open("rb") as file:
            file.readline()
            for number, line in enumerate(file, start=2):
                if not line.endswith(b"\n"):
                    os.truncate(self._path, file.tell() - len(line))
                    return
                try:
                    yield msgspec.json.decode(line, type=SampleBatch)
                except (msgspec.DecodeError, UnicodeError) as error:
                    raise InputError(
                        f"{self._path}, line {number} is damaged ({error}); delete that line, "
                        "and --resume computes it again"
                    ) from None

    def add(self, batches: Sequence[SampleBatch]) -> None:
        with writing(self._path), self._path.open("ab") as file:
            file.write(msgspec.json.Encoder().encode_lines(batches))

    def _require_same_code(
        self, stored: Header, solver: OwnSolver | None, policies: Mapping[str, OwnSolver]
    ) -> None:
        name = str(stored.study.get("solver"))
        stored_solver(name, stored.sources.get(name, ""), solver, self._path.parent)
        for name, policy in policies.items():
            # Only a warning, because mending a policy that failed and resuming has always worked.
            if name in stored.sources and not policy.is_source(stored.sources[name]):
                warn(
                    f"the policy {name!r} has changed since {self._path.parent} was begun, and "
                    "its earlier samples are kept"
                )

    def _require_same_study(self, header: Header) -> None:
        require_same_reading(header.log_digest, self._header.log_digest)
        try:
            stored, wanted = header.identity(), self._header.identity()
        except InputError as error:
            raise InputError(
                f"{self._path.parent} holds a study that this release refuses ({error}); finish it "
                "with the release that began it, or choose a new folder"
            ) from None
        if changed := [key for key in stored if stored[key] != wanted[key]]:
            raise InputError(
                f"{self._path.parent} holds a sweep that differs in {', '.join(changed)}; resume "
                "with the same study and options, or choose a new folder"
            )
