"""What the program is busy with, for whoever watches: the command line, if it takes long."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple


class Phase(NamedTuple):
    description: str
    start: float


under_way: list[Phase] = []
"""The innermost last."""


@contextmanager
def phase(description: str) -> Iterator[None]:
    """Name work that may take long and cannot be counted, as in "Reading the table"."""
    under_way.append(entry := Phase(description, time.monotonic()))
    try:
        yield
    finally:
        under_way.remove(entry)
