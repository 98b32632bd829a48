"""A command with a user's own code goes on in a child process, and this process watches it.

Only from outside can one name code that ends its process, or stop code that never returns.
"""

import atexit
import ctypes
import mmap
import os
import signal
import sys
import time
from pathlib import Path

from ..common.phases import Phase, under_way
from ..common.status_board import Board, open_board, read_board
from .terminal import say, showing_phases

_SIGNALS = {signal.SIGINT, signal.SIGTERM, signal.SIGCHLD}
_GRACE_SECONDS = 3.0
"""For the child to tidy up after Ctrl-C, before it is killed."""
_PR_SET_PDEATHSIG = 1


def continue_in_child() -> None:
    """Returns in the child alone. Call it before any thread has started."""
    board, has_finished = open_board(), mmap.mmap(-1, 1)
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)  # Were it ignored, the exit code would be lost.
    heeded = {each for each in _SIGNALS if signal.getsignal(each) != signal.SIG_IGN}
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, heeded)
    if child := os.fork():
        with showing_phases():
            status = _watch(child, board, heeded)
        code, is_running = read_board(board).get(child, ("", False))
        if code and not has_finished[0]:
            how = signal.strsignal(-status) if status < 0 else f"exit code {status}"
            say(f"error: the process ended {'in' if is_running else 'after'} {code} ({how})", "red")
            sys.exit(2)
        sys.exit(status if status >= 0 else 128 - status)
    ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL, 0, 0, 0)
    atexit.register(has_finished.write_byte, 1)
    if signal.SIGINT in heeded:
        signal.signal(signal.SIGINT, _interrupt_once)
    signal.pthread_sigmask(signal.SIG_SETMASK, mask)


def _interrupt_once(*_: object) -> None:
    """Ctrl-C comes twice: from the terminal, and from the watcher."""
    signal.signal(signal.SIGINT, lambda *_: None)
    raise KeyboardInterrupt


def _watch(child: int, board: Board, signals: set[signal.Signals]) -> int:
    """Shows running code as phases. Returns the child's exit code, or minus its signal."""
    crashed: set[str] = set()
    while not (ended := os.waitpid(child, os.WNOHANG))[0]:
        shown, lines = {each.description: each for each in under_way}, set()
        for pid, (code, is_running) in read_board(board).items():
            if is_running and Path(f"/proc/{pid}").exists():
                lines.add(f"Running {code}")
            elif is_running and code not in crashed:
                crashed.add(code)
                say(f"Warning: a process ended while it ran {code}.")
        phases = [shown.get(line) or Phase(line, time.monotonic()) for line in lines]
        under_way[:] = sorted(phases, key=lambda each: -each.start)  # The last one is shown.
        if (caught := signal.sigtimedwait(signals, 0.25)) and caught.si_signo != signal.SIGCHLD:
            os.kill(child, caught.si_signo)
            if not signal.sigtimedwait({signal.SIGCHLD}, _GRACE_SECONDS):
                os.kill(child, signal.SIGKILL)
            os.waitpid(child, 0)
            sys.exit(128 + caught.si_signo)
    return os.waitstatus_to_exitcode(ended[1])
