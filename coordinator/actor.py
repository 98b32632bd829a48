"""The Ray actor around a base station: the coordinators of one cell and their links to agents."""

import os
import signal
from collections.abc import Callable
from typing import Any, Protocol

from ..protocol.batches import Pickled, relax_garbage_collector


class Station(Protocol):
    def handle(self, orders: Any, /) -> Any: ...


class CoordinatorActor:
    """Ray restarts it empty after a crash; it is then equipped and given its records again."""

    def __init__(self) -> None:
        self._station: Station | None = None

    def equip(self, build: Callable[..., Station], *arguments: object) -> None:
        """The caller says how to build the station, since only it knows where the agents are."""
        if self._station is None:
            self._station = build(*arguments)
            relax_garbage_collector()

    def handle(self, orders: object) -> Pickled:
        return Pickled(self._station.handle(orders) if self._station else None)

    def crash(self) -> None:
        os.kill(os.getpid(), signal.SIGKILL)
