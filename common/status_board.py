"""A board: a file in memory, where each process of this machine notes whose code it is running.

Code that hangs or crashes cannot report itself, so a command reads this from outside. Linux only.
"""

import os
import struct
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

Board = tuple[Path, str]
"""Its path, and a random name, since on another machine that path leads to some other file."""

current: Board | None = None
"""Code that is loaded from now on posts here, wherever it travels."""
_SLOT = struct.Struct("i?251p")
_running: list[bytes] = []


def open_board() -> Board:
    global current
    name = f"d2dcache-{os.urandom(16).hex()}"
    current = Path(f"/proc/{os.getpid()}/fd/{os.memfd_create(name)}"), name
    return current


def read_board(board: Board) -> dict[int, tuple[str, bool]]:
    """By process id: the code that it ran last, and whether it is still in it."""
    slots = _SLOT.iter_unpack(board[0].read_bytes())
    return {pid: (code.decode(errors="ignore"), is_running) for pid, is_running, code in slots}


@contextmanager
def posted(board: Board | None, code: str) -> Iterator[None]:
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
    """A file descriptor, and the offset of this process's own slot. None if out of reach."""
    with suppress(OSError):
        if name in str(path.readlink()):
            with path.open("ab", buffering=0) as file:
                file.write(bytes(_SLOT.size))
                return os.open(path, os.O_WRONLY), file.tell() - _SLOT.size
    return None
