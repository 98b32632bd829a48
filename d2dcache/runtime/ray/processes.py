"""What is asked of the operating system: cores, signals, and the end of a supervisor's processes.

A supervisor ends by running this file as a script, with its folder as the argument.
"""

import contextlib
import os
import shutil
import signal
import sys
import threading
import time
from collections.abc import Collection, Iterator
from typing import Any

import psutil

_LONGEST_ENDING_S = 10
_TERMINATED = 128 + signal.SIGTERM

# Cores and signals belong to the whole process, and blocks in its threads may end in any order.
_confining = threading.RLock()
_unconfined_cores: list[int] = []
_confinements: list[list[int]] = []
_unwinding_blocks: list[threading.Event] = []


def usable_cores() -> list[int]:
    if sys.platform == "linux":
        return sorted(os.sched_getaffinity(0))
    return list(range(os.cpu_count() or 1))


@contextlib.contextmanager
def confined_to(cpus: int | None) -> Iterator[list[int]]:
    """Choose `cpus` cores, or all for None, and give their numbers.

    On Linux this process is kept on the cores that such blocks have chosen, for as long as any of
    those with fewer than all cores is open.
    """
    with _confining:
        if not _confinements:
            _unconfined_cores[:] = usable_cores()
        cores = list(_unconfined_cores)
        if is_confined := cpus is not None and cpus < len(cores):
            # The idlest cores, so that two capped runs do not fight over the first ones.
            load = dict(enumerate(psutil.cpu_percent(interval=0.05, percpu=True)))
            cores = sorted(cores, key=lambda core: load.get(core, 0))[:cpus]
            _confinements.append(cores)
            pin_threads(set().union(*_confinements))
    try:
        yield cores
    finally:
        if is_confined:
            with _confining:
                _confinements.remove(cores)
                pin_threads(set().union(*_confinements) or _unconfined_cores)


def pin_threads(cores: Collection[int]) -> None:
    """Keep every thread of this process on these cores. Only Linux can do that."""
    if sys.platform == "linux":
        for thread in psutil.Process().threads():
            with contextlib.suppress(ProcessLookupError):
                os.sched_setaffinity(thread.id, cores)


@contextlib.contextmanager
def unwinding_on_sigterm() -> Iterator[None]:
    """Make SIGTERM run `finally` blocks as Ctrl-C does, unless the program handles it itself."""
    if _sigterm_handler() not in (signal.SIG_DFL, _unwind):
        yield
        return
    _unwinding_blocks.append(terminated := threading.Event())
    signal.signal(signal.SIGTERM, _unwind)
    try:
        yield
    finally:
        _unwinding_blocks.remove(terminated)
        if not _unwinding_blocks and _sigterm_handler() is _unwind:
            signal.signal(signal.SIGTERM, signal.SIG_DFL)
        # The status is set again because Ray's blocking calls replace that of any SystemExit.
        if terminated.is_set():
            sys.exit(_TERMINATED)


def _unwind(*_: object) -> None:
    if not _unwinding_blocks:  # The last block ended in a thread that could not remove this.
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        signal.raise_signal(signal.SIGTERM)
    for terminated in _unwinding_blocks:
        terminated.set()
    sys.exit(_TERMINATED)


@contextlib.contextmanager
def keeping_sigterm_handler() -> Iterator[None]:
    """Restore the SIGTERM handler after the block. Ray changes it when it connects or leaves."""
    handler = _sigterm_handler()
    try:
        yield
    finally:
        if handler is not None:
            signal.signal(signal.SIGTERM, handler)


def _sigterm_handler() -> Any:
    """The current SIGTERM handler, or None outside the main thread, which alone may change it."""
    is_main_thread = threading.current_thread() is threading.main_thread()
    return signal.getsignal(signal.SIGTERM) if is_main_thread else None


def clean_up(session: int, folder: str) -> None:
    """Kill the other processes of a supervisor's session, and remove its folder.

    A process stays in the session when its parent dies, so this works without the supervisor too.
    """
    deadline = time.monotonic() + _LONGEST_ENDING_S
    while _kill_members(session) and time.monotonic() < deadline:
        time.sleep(0.005)
    shutil.rmtree(folder, ignore_errors=True)


def _kill_members(session: int) -> int:
    killed = 0
    for pid in psutil.pids():
        with contextlib.suppress(OSError, psutil.Error):
            is_member = pid not in (0, os.getpid()) and os.getsid(pid) == session
            if is_member and psutil.Process(pid).status() != psutil.STATUS_ZOMBIE:
                os.kill(pid, signal.SIGKILL)
                killed += 1
    return killed


if __name__ == "__main__":
    clean_up(os.getpid(), sys.argv[1])
    with contextlib.suppress(ChildProcessError):
        while os.waitpid(-1, os.WNOHANG)[0]:
            pass
