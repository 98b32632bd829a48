"""A user's code may call `os.chdir`, and that must not move the job's relative paths."""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

_lock = threading.Lock()
_callers_folders: list[str | None] = []
"""An entry for each open block, in any thread. All name the folder in which the first began."""


class WorkingFolder:
    """The working folder of one piece of code, which is the process's only while that code runs.

    Code that changes its folder once, as on import, finds itself there in every later call.
    """

    def __init__(self) -> None:
        self._moved_to: str | None = None

    def __reduce__(self) -> tuple[type["WorkingFolder"], tuple[()]]:
        """Another process runs the code afresh, and so starts in its own folder."""
        return WorkingFolder, ()

    @contextmanager
    def entered(self) -> Iterator[None]:
        with _lock:
            callers = _callers_folders[0] if _callers_folders else _current()
            _callers_folders.append(callers)
            _go_to(self._moved_to)
            start = _current()
        try:
            yield
        finally:
            with _lock:
                if (end := _current()) != start:
                    self._moved_to = end
                _callers_folders.pop()
                if end != callers and not _callers_folders:
                    _go_to(callers)


def _current() -> str | None:
    """The process's working folder, or None if that has been deleted."""
    with suppress(OSError):
        return os.getcwd()  # noqa: PTH109
    return None


def _go_to(folder: str | None) -> None:
    if folder:
        with suppress(OSError):  # It may have been deleted.
            os.chdir(folder)
