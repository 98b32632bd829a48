"""The status board: a file in memory, where each process notes whose code it is running.

Code that hangs or crashes cannot report itself, so a command's watcher reads the board from
outside. It serves the processes of one machine, and only on Linux.
"""

import os
import struct
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

Board = tuple[Path, str]
"""A board's path, and a random name, since on another machine that path is some other file."""

current: Board | None = None
"""The board on which code that is loaded from now on will post, wherever it travels."""
_SLOT = struct.Struct("i?251p")
"""One process's entry: its id, whether it is in the code now, and the code's name."""
_running: list[bytes] = []


def open_board() -> Board:
    global current
    name = f"d2dcache-{os.urandom(16).hex()}"
    current = Path(f"/proc/{os.getpid()}/fd/{os.memfd_create(name)}"), name
    return current


def read_board(board: Board) -> dict[int, tuple[str, bool]]:
    """Return, by process id, the code that it ran last and whether it is still in that code."""
    slots = _SLOT.iter_unpack(board[0].read_bytes())
    return {pid: (code.decode(errors="ignore"), is_running) for pid, is_running, code in slots}


@contextmanager
def posted(board: Board | None, code: str) -> Iterator[None]:
    """Note on the board that this process runs `code` for the length of the block."""

    def post(code: bytes) -> None:
        if board and (slot := _slot(*board, os.getpid())):
            os.pwrite(slot[0], _SLOT.pack(os.getpid(), bool(_running), code), slot[1])

    _running.append(code.encode(errors="replace"))
    post(_running[-1])
    try:
        yield
    finally:
        ended = _running.pop()
        post([ended, *_running][-1])


@cache
def _slot(path: Path, name: str, _process: int) -> tuple[int, int] | None:
    """Claim a slot, once for each process, and return a file descriptor and the slot's offset.

    Returns None if the board is out of reach, as from another machine.
    """
    with suppress(OSError):
        if name in str(path.readlink()):
            with path.open("ab", buffering=0) as file:
                file.write(bytes(_SLOT.size))
                return os.open(path, os.O_WRONLY), file.tell() - _SLOT.size
    return None
