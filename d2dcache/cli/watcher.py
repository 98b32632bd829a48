"""A command with a user's own code goes on in a child process, which is watched from outside.

Only from outside can one name code that ends its process, or stop code that never returns. So the
command forks twice, into a chain of three processes:

1. The *front* is the process that the shell started. It passes signals on, and returns the exit
   code. It is there because SIGKILL cannot be caught: it takes that signal in the watcher's place.
2. The *watcher* shows which code is running, and names code that ended its process. If the command
   fails, is interrupted or loses its front, the watcher ends every process that it had started.
3. The *command* does the work.
"""

import atexit
import mmap
import os
import signal
import sys
import time
from pathlib import Path
from typing import NoReturn

from ..common.phases import Phase, under_way
from ..common.process_tree import (
    adopt_orphans,
    end_descendants,
    exit_code_of,
    signal_on_parent_death,
)
from ..common.status_board import Board, open_board, read_board
from .terminal import say, showing_phases

_SIGNALS = {signal.SIGINT, signal.SIGTERM, signal.SIGCHLD}
_GRACE_SECONDS = 3.0
"""How long the command may tidy up after Ctrl-C or SIGTERM, before it is killed."""


def continue_in_child() -> None:
    """Fork the watcher and the command, and return in the command alone.

    Call it before any thread has started.
    """
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)  # Were it ignored, the exit code would be lost.
    heeded = {each for each in _SIGNALS if signal.getsignal(each) != signal.SIG_IGN}
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, heeded)
    front = os.getpid()
    if watcher := os.fork():
        _run_front(watcher, heeded)

    # Both are shared with the command. On the board, each process notes which of the user's code
    # it runs. The byte is set only if the command ends in order, and so not by `os._exit`.
    board, has_finished = open_board(), mmap.mmap(-1, 1)
    adopt_orphans()
    signal_on_parent_death(signal.SIGCHLD)  # This only wakes the watcher, which then looks.
    if command := os.fork():
        _run_watcher(front, command, board, has_finished, heeded)

    signal_on_parent_death(signal.SIGKILL)
    atexit.register(has_finished.write_byte, 1)
    if signal.SIGINT in heeded:
        signal.signal(signal.SIGINT, _interrupt_once)
    signal.pthread_sigmask(signal.SIG_SETMASK, mask)


def _interrupt_once(*_: object) -> None:
    """Raise for the first Ctrl-C only. It comes twice: from the terminal, and from the watcher."""
    signal.signal(signal.SIGINT, lambda *_: None)
    raise KeyboardInterrupt


def _run_front(watcher: int, signals: set[signal.Signals]) -> NoReturn:
    while (status := exit_code_of(watcher)) is None:
        if (caught := signal.sigwait(signals)) != signal.SIGCHLD:
            os.kill(watcher, caught)
    sys.exit(_as_shell_shows(status))


def _run_watcher(
    front: int, command: int, board: Board, has_finished: mmap.mmap, signals: set[signal.Signals]
) -> NoReturn:
    crashed: set[str] = set()
    with showing_phases():
        while (status := exit_code_of(command)) is None:
            _show_running_code(board, crashed)
            caught = signal.sigtimedwait(signals, 0.25)
            if os.getppid() != front:
                _stop(command, signal.SIGKILL)
            if caught and caught.si_signo != signal.SIGCHLD:
                _stop(command, caught.si_signo)
    if status or not has_finished[0]:
        end_descendants()
    code, is_running = read_board(board).get(command, ("", False))
    if code and not has_finished[0]:
        how = signal.strsignal(-status) if status < 0 else f"exit code {status}"
        say(f"error: the process ended {'in' if is_running else 'after'} {code} ({how})", "red")
        sys.exit(2)
    sys.exit(_as_shell_shows(status))


def _show_running_code(board: Board, crashed: set[str]) -> None:
    """Show running code as phases. Warn once of each code in which a process has ended."""
    shown, lines = {each.description: each for each in under_way}, set()
    for pid, (code, is_running) in read_board(board).items():
        if is_running and Path(f"/proc/{pid}").exists():
            lines.add(f"Running {code}")
        elif is_running and code not in crashed:
            crashed.add(code)
            say(f"Warning: a process ended while it ran {code}.")
    phases = [shown.get(line) or Phase(line, time.monotonic()) for line in lines]
    under_way[:] = sorted(phases, key=lambda each: -each.start)  # The last one is shown.


def _stop(command: int, number: int) -> NoReturn:
    """Pass a signal on to the command, end it and all that it started, and exit."""
    os.kill(command, number)
    deadline = time.monotonic() + _GRACE_SECONDS
    while exit_code_of(command) is None:
        if not signal.sigtimedwait({signal.SIGCHLD}, max(deadline - time.monotonic(), 0.05)):
            os.kill(command, signal.SIGKILL)
    under_way.clear()
    end_descendants()
    sys.exit(_as_shell_shows(-number))


def _as_shell_shows(status: int) -> int:
    """Turn a status from `exit_code_of` into a shell's exit code: 128 + n for the signal n."""
    return status if status >= 0 else 128 - status
