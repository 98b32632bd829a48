"""What the program is busy with, for whoever watches: the command line, if it takes long."""

from collections.abc import Iterator
from contextlib import contextmanager

under_way: list[str] = []
"""The innermost last."""


@contextmanager
def phase(description: str) -> Iterator[None]:
    """Name work that may take long and cannot be counted, as in "Reading the table"."""
    under_way.append(description)
    try:
        yield
    finally:
        under_way.remove(description)
