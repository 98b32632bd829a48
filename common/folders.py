"""Output folders: new by default, and never one that holds another run."""

import itertools
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path

import msgspec

from .drafts import write_file
from .errors import InputError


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


def require_folder(out: Path | None, resume: bool) -> None:
    """The same for a job that can be resumed."""
    if not resume:
        require_unused(out)
    elif out is None:
        raise InputError("--resume needs --out, the folder of the interrupted job")
    elif not out.is_dir():
        raise InputError(f"there is nothing to resume: {out} is not a folder")


@contextmanager
def claimed_folder(out: Path | None, job: str, resume: bool = False) -> Iterator[Path]:
    """A new folder, or the one to resume, in which no other job can work until the block ends."""
    require_folder(out, resume)
    folder = out if out and resume else create_folder(out, job)
    try:
        lock = _lock(folder)
    except (BlockingIOError, FileExistsError):
        raise InputError(
            f"{folder} is in use by another job; wait for it to end, or choose a new folder"
        ) from None
    try:
        if not resume:
            require_unused(folder)  # Another job may have come and gone since the first look.
        yield folder
    finally:
        os.close(lock)


def _lock(folder: Path) -> int:
    """A descriptor that holds the lock. The system closes it however the process ends."""
    if sys.platform == "win32":
        return os.open(folder / ".lock", os.O_CREAT | os.O_EXCL | os.O_TEMPORARY)
    import fcntl

    descriptor = os.open(folder, os.O_RDONLY)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        os.close(descriptor)
        raise
    except OSError:
        pass  # Some network disks cannot lock a folder, and jobs must still run there.
    return descriptor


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
    write_file(folder / "summary.json", msgspec.json.format(msgspec.json.encode(summary)) + b"\n")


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
