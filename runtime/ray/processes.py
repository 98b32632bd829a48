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
from collections.abc import Iterator

import psutil

_LONGEST_ENDING_S = 10


def usable_cores() -> list[int]:
    if sys.platform == "linux":
        return sorted(os.sched_getaffinity(0))
    return list(range(os.cpu_count() or 1))


@contextlib.contextmanager
def confined_to(cpus: int | None) -> Iterator[None]:
    """Keep this process and those that it starts on `cpus` cores, where the platform can."""
    cores = usable_cores()
    if sys.platform != "linux" or cpus is None or cpus >= len(cores):
        yield
        return
    # The idlest cores, so that two capped runs do not fight over the first ones.
    load = dict(enumerate(psutil.cpu_percent(interval=0.05, percpu=True)))
    try:
        _pin_threads(sorted(cores, key=lambda core: load.get(core, 0))[:cpus])
        yield
    finally:
        _pin_threads(cores)


def _pin_threads(cores: list[int]) -> None:
    if sys.platform == "linux":
        for thread in psutil.Process().threads():
            with contextlib.suppress(ProcessLookupError):
                os.sched_setaffinity(thread.id, cores)


@contextlib.contextmanager
def unwinding_on_sigterm() -> Iterator[None]:
    """Make SIGTERM run `finally` blocks as Ctrl-C does, unless the program handles it itself."""
    is_main_thread = threading.current_thread() is threading.main_thread()
    if not is_main_thread or signal.getsignal(signal.SIGTERM) is not signal.SIG_DFL:
        yield
        return
    is_terminated = False

    def unwind(*_: object) -> None:
        nonlocal is_terminated
        is_terminated = True
        raise SystemExit

    signal.signal(signal.SIGTERM, unwind)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        # The status is set here because Ray's blocking calls replace that of any SystemExit.
        if is_terminated:
            sys.exit(128 + signal.SIGTERM)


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
