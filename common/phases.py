"""What a job tells whoever watches it. The command line listens, and by default nobody does."""

import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar
from typing import NamedTuple

ShowProgress = Callable[[int, int], None]
"""Takes the amount of work done, and the total."""


class Listener(NamedTuple):
    say: Callable[[str], None]
    counting: Callable[[str], AbstractContextManager[ShowProgress]]


class Phase(NamedTuple):
    description: str
    start: float


listener: ContextVar[Listener | None] = ContextVar("listener", default=None)
under_way: list[Phase] = []
"""The innermost last."""


def tell(line: str) -> None:
    if current := listener.get():
        current.say(line)


def counting(what: str) -> AbstractContextManager[ShowProgress]:
    """For work that can be counted, such as "Epochs"."""
    current = listener.get()
    return current.counting(what) if current else nullcontext(lambda _done, _total: None)


@contextmanager
def phase(description: str) -> Iterator[None]:
    """Name work that may take long and cannot be counted, as in "Reading the table"."""
    under_way.append(entry := Phase(description, time.monotonic()))
    try:
        yield
    finally:
        under_way.remove(entry)
