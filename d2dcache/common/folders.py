"""Output folders, which never hold another run, and files, which are never seen half written."""

import itertools
import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import datetime
from pathlib import Path

import msgspec

from .errors import InputError
from .version import VERSION

OWNER_ONLY = 0o600


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn a full disk or a read-only folder into an `InputError` that names the file."""
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from None


@contextmanager
def draft_of(path: Path) -> Iterator[Path]:
    """Yield a hidden file to write. It becomes `path` if the block ends well, or is deleted.

    Its bytes reach the disk before its name does, or a power cut could leave `path` empty.
    """
    draft = path.with_name(f".{path.name}.new")
    try:
        yield draft
        with writing(path):
            _flush_to_disk(draft, os.O_WRONLY)
            draft.replace(path)
        with suppress(OSError):  # Windows and some network disks cannot do this for a folder.
            _flush_to_disk(path.parent, os.O_RDONLY)
    finally:
        with suppress(OSError):
            draft.unlink()


def _flush_to_disk(path: Path, mode: int) -> None:
    descriptor = os.open(path, mode)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def write_file(path: Path, content: bytes | str, is_private: bool = False) -> None:
    """Write a whole file. One that `is_private` is for its owner alone from its first byte."""
    with draft_of(path) as draft, writing(path):
        if is_private:
            create_private(draft)
        draft.write_bytes(content.encode() if isinstance(content, str) else content)


def create_private(path: Path) -> None:
    """Put an empty file at `path` that only its owner can read or write."""
    path.unlink(missing_ok=True)
    path.touch(OWNER_ONLY, exist_ok=False)


def require_unused(out: Path | None, can_resume: bool = True) -> None:
    """Refuse a folder that cannot be made, or whose files a job could overwrite.

    Call it before any slow work.
    """
    if out is None:
        return
    if not out.exists():
        parent = next(each for each in out.absolute().parents if each.exists())
        try:
            tempfile.TemporaryDirectory(prefix=".", dir=parent).cleanup()
        except OSError as error:
            raise InputError(f"cannot create {out}: {error.strerror or error}") from None
        return
    if not out.is_dir():
        raise InputError(f"--out {out} is a file, not a folder")
    if any(not entry.name.startswith(".") for entry in out.iterdir()):
        resuming = ", or add --resume to continue an interrupted job" if can_resume else ""
        raise InputError(
            f"--out {out} already holds another run or other files; choose a new folder{resuming}"
        )


def require_folder(out: Path | None, resume: bool) -> None:
    """Refuse an `out` that is used, or with `resume` one that is missing."""
    if not resume:
        require_unused(out)
    elif out is None:
        raise InputError("--resume needs --out, the folder of the interrupted job")
    elif not out.is_dir():
        raise InputError(f"there is nothing to resume: {out} is not a folder")


@contextmanager
def claimed_folder(folder: Path, resume: bool = False) -> Iterator[Path]:
    """Create a folder, or take the one to resume, and keep other jobs out until the block ends."""
    require_folder(folder, resume)
    with _creating():
        folder.mkdir(parents=True, exist_ok=True)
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
    """Lock a folder until the returned descriptor is closed, or the process ends in any way."""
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


def lacks_file_locks(folder: Path) -> bool:
    """Whether the folder's disk refuses to lock even a new file, as some network disks do."""
    if sys.platform == "win32":
        return False
    import fcntl

    with suppress(OSError), tempfile.TemporaryFile(prefix=".", dir=folder) as file:
        try:
            fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError:
            return True
    return False


@contextmanager
def folder_under_runs(job: str) -> Iterator[Path]:
    """Create a folder in runs/, named after the job and the time. Remove it if it stays empty."""
    runs, name = Path("runs"), f"{job}-{datetime.now():%Y%m%d-%H%M%S}"
    had_runs = runs.exists()
    for number in itertools.count(1):
        folder = runs / (name if number == 1 else f"{name}-{number}")
        with _creating(), suppress(FileExistsError):
            folder.mkdir(parents=True)
            break
    try:
        yield folder
    finally:
        with suppress(OSError):
            folder.rmdir()
            if not had_runs:
                runs.rmdir()


@contextmanager
def _creating() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot create {error.filename}: {error.strerror}") from None


def write_summary(folder: Path, summary: object) -> None:
    """Write summary.json, with the version of d2dcache that made it."""
    stamped = msgspec.to_builtins(summary, enc_hook=os.fspath) | {"d2dcache_version": VERSION}
    write_file(folder / "summary.json", msgspec.json.format(msgspec.json.encode(stamped)) + b"\n")
