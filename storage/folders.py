"""Output folders: new by default, and never one that holds another run."""

import itertools
from datetime import datetime
from pathlib import Path

import msgspec

from ..planner import InputError


def require_unused(out: Path | None, can_resume: bool = True) -> None:
    """Refuse a folder whose files a job could overwrite. Call it before any slow work."""
    if out is None or not out.exists():
        return
    if not out.is_dir():
        raise InputError(f"--out {out} is a file, not a folder")
    if any(not entry.name.startswith(".") for entry in out.iterdir()):
        resuming = ", or add --resume to continue an interrupted job" if can_resume else ""
        raise InputError(
            f"--out {out} already holds another run or other files; choose a new folder{resuming}"
        )


def create_folder(out: Path | None, job: str) -> Path:
    """Make `out`, or else a new folder under runs/ named after the job and the time."""
    require_unused(out)
    try:
        if out is not None:
            out.mkdir(parents=True, exist_ok=True)
            return out
        return _numbered_folder(f"{job}-{datetime.now():%Y%m%d-%H%M%S}")
    except OSError as error:
        raise InputError(f"cannot create {error.filename}: {error.strerror}") from None


def write_summary(folder: Path, summary: object) -> None:
    (folder / "summary.json").write_bytes(msgspec.json.format(msgspec.json.encode(summary)) + b"\n")


def _numbered_folder(name: str) -> Path:
    Path("runs").mkdir(exist_ok=True)
    suffixes = itertools.chain([""], (f"-{number}" for number in itertools.count(2)))
    while True:
        folder = Path("runs", name + next(suffixes))
        try:
            folder.mkdir()
        except FileExistsError:
            continue
        return folder
