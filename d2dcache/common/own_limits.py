"""The limits in which one device may differ from the others of its cluster."""

from typing import NamedTuple


class OwnLimits(NamedTuple):
    """A device's own limits, in files or in the unit of their sizes. None stands for the usual."""

    capacity: float | None = None
    upload_limit: float | None = None
    """The most that it sends to other devices between two plans."""
