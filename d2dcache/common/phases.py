"""What a job tells whoever watches it. The command line listens, and by default nobody does."""

import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar
from typing import NamedTuple

ShowProgress = Callable[[int, int], None]
"""A function that is told the amount of work done, and the total."""


class Listener(NamedTuple):
    """Whoever shows a job's messages and progress bars."""

    say: Callable[[str], None]
    counting: Callable[[str], AbstractContextManager[ShowProgress]]


class Phase(NamedTuple):
    """A piece of work that is under way, and when it began by `time.monotonic`."""

    description: str
    start: float


listener: ContextVar[Listener | None] = ContextVar("listener", default=None)
under_way: list[Phase] = []
"""The phases that have begun and not ended, the innermost last."""


def tell(line: str) -> None:
    """Pass a line about the job to the listener, if there is one."""
    if current := listener.get():
        current.say(line)


def counting(what: str) -> AbstractContextManager[ShowProgress]:
    """Show the progress of work that can be counted. `what` names its unit, such as "Epochs"."""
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
