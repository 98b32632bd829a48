"""Making sure that the processes which we started do not outlive us. Linux only."""

import ctypes
import os
import signal
import time
from contextlib import suppress

_PR_SET_PDEATHSIG, _PR_SET_CHILD_SUBREAPER = 1, 36
_SECONDS_BEFORE = {signal.SIGTERM: 0.5, signal.SIGKILL: 3.0}
"""How long processes have to end by themselves, before each of these signals."""


def signal_on_parent_death(number: signal.Signals) -> None:
    """Have the kernel send this process a signal when the thread that forked it ends."""
    ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, number, 0, 0, 0)


def adopt_orphans() -> None:
    """Become the parent of every descendant whose own parent ends, so that none slips away."""
    ctypes.CDLL(None).prctl(_PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)


def exit_code_of(child: int) -> int | None:
    """A child's exit code, or minus its signal, or None while it runs.

    Other children that have ended, such as adopted ones, are reaped on the way.
    """
    while (ended := os.waitpid(-1, os.WNOHANG))[0]:
        if ended[0] == child:
            return os.waitstatus_to_exitcode(ended[1])
    return None


def end_descendants() -> None:
    """End all descendants of a process that adopts orphans.

    They first get a moment to themselves, in which Ray's supervisor, for one, removes its folder.
    """
    import psutil

    for number, seconds in _SECONDS_BEFORE.items():
        if _all_end_within(seconds):
            return
        for process in psutil.Process().children(recursive=True):
            with suppress(psutil.Error):
                process.send_signal(number)
    _all_end_within(1.0)


def _all_end_within(seconds: float) -> bool:
    deadline = time.monotonic() + seconds
    try:
        while time.monotonic() < deadline:
            if not os.waitpid(-1, os.WNOHANG)[0]:
                time.sleep(0.01)
    except ChildProcessError:  # There are no children left.
        return True
    return False
