"""The Ray actor around a base station: the coordinators of one cell and their links to agents."""

import os
import signal
from collections.abc import Callable
from typing import Any, Protocol


class Station(Protocol):
    def handle(self, orders: Any, /) -> Any: ...


class CoordinatorActor:
    """Ray restarts it empty after a crash; it is then equipped and given its records again."""

    def __init__(self) -> None:
        self._station: Station | None = None

    def equip(self, build: Callable[..., Station], *arguments: object) -> None:
        """The caller says how to build the station, since only it knows where the agents are."""
        self._station = self._station or build(*arguments)

    def handle(self, orders: object) -> object:
        return self._station.handle(orders) if self._station else None

    def crash(self) -> None:
        os.kill(os.getpid(), signal.SIGKILL)
