"""A sweep on disk, from which it can resume: a header line, then a JSON line per finished batch."""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import msgspec
from msgspec import Struct
from msgspec.structs import replace

from ...common.errors import InputError
from ...common.folders import write_file, writing
from ...common.version import VERSION
from ...inputs.loading import changed_inputs
from ...inputs.options import table_keys
from ...inputs.own_code import OwnSolver, stored_solver
from .study import Study
from .tasks import SampleBatch

STORE_VERSION = 2
STORE_NAME = "samples.jsonl"


class Header(Struct, frozen=True, kw_only=True):
    """The first line of a stored sweep: all that is needed to tell whether it can be resumed."""

    format_version: int = STORE_VERSION
    d2dcache_version: str = VERSION
    solver_version: int
    input_digests: dict[str, str] | None
    """A digest of each table as it was parsed, or None if none was recorded."""
    policies: list[str]
    sources: dict[str, str]
    """The digest of each solver and policy of the user's own when the sweep began, by name."""
    trace_version: int
    study: dict[str, Any]

    def identity(self) -> dict[str, Any]:
        """The settings that the samples depend on. Tables are known by their digests instead."""
        # Loaded again, so that keys added since it was stored take their defaults.
        study = Study.load(**self.study).values()
        study |= {key: study[key] is not None for key in table_keys(Study)}
        study |= dict.fromkeys(("reading", "contact_columns", "title", "panels"))
        # As text, because the order of the swept keys numbers the points.
        study["sweep"] = msgspec.json.encode(study["sweep"])
        return study | {"solver_version": self.solver_version, "policies": self.policies}


def _upgraded(values: dict[str, Any]) -> dict[str, Any]:
    """Bring a header of format 1 to today's keys. Its batches need no change."""
    defaults = {"sources": {}, "trace_version": 1, "d2dcache_version": "0.1.0"}
    return defaults | values | {"input_digests": None}


def stored_header(folder: Path) -> Header:
    path = folder / STORE_NAME
    if not path.is_file():
        raise InputError(f"there is nothing to resume: {path} does not exist")
    with writing(path), path.open("rb") as file:
        line = file.readline()
    try:
        values = msgspec.json.decode(line, type=dict[str, Any])
        if (version := values.get("format_version", STORE_VERSION)) == 1:
            values = _upgraded(values)
        elif version != STORE_VERSION:
            raise InputError(
                f"{path} has format version {version}, and this release reads {STORE_VERSION}; "
                "upgrade d2dcache"
            )
        return msgspec.convert(values, Header)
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
        self,
        solver: OwnSolver | None,
        policies: Mapping[str, OwnSolver],
        is_reproduced: Callable[[SampleBatch], bool],
    ) -> Iterator[SampleBatch]:
        """Check that the stored sweep is the same as this one, and yield the batches that count.

        Those of a policy whose source has changed do not. If the header has no digests of the
        inputs, the first batch must be one that `is_reproduced`.
        """
        stored, folder = stored_header(self._path.parent), self._path.parent
        name = str(stored.study.get("solver"))
        stored_solver(name, stored.sources.get(name, ""), solver, folder)
        self._require_same_study(stored)
        is_unchecked = stored.input_digests is None and bool(self._header.input_digests)
        is_current = cache(lambda policy, source: policies[policy].is_source(source))
        for batch in self._batches():
            source = batch.source or stored.sources.get(batch.design, "")
            if batch.design in policies and not is_current(batch.design, source):
                continue
            if is_unchecked and not is_reproduced(batch):
                raise InputError(
                    f"cannot resume the sweep in {folder}: the samples of {batch.design} differ "
                    "from those that the inputs give now; use the inputs and the release that "
                    f"began it ({stored.d2dcache_version}), or start afresh"
                )
            is_unchecked = False
            yield batch

    def _batches(self) -> Iterator[SampleBatch]:
        """The stored batches. A last line that an interruption cut short is dropped."""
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
        """Append batches, those of a user's policy with the digest of its source."""
        sources = {name: self._header.sources[name] for name in self._header.policies}
        marked = [replace(each, source=sources.get(each.design, "")) for each in batches]
        with writing(self._path), self._path.open("ab") as file:
            file.write(msgspec.json.Encoder().encode_lines(marked))

    def _require_same_study(self, header: Header) -> None:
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
        before, now = header.input_digests, self._header.input_digests or {}
        if cause := before is not None and changed_inputs(before, now):
            raise InputError(f"cannot resume the sweep in {self._path.parent}: {cause}")
