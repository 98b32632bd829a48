"""The Ray actor around a base station: the coordinators of one cell and their links to agents."""

import os
import signal
from collections.abc import Callable
from typing import Any, Protocol


class Station(Protocol):
    def handle(self, orders: Any, /) -> Any: ...


class CoordinatorActor:
    """Ray restarts it empty after a crash; it is then given its clusters' records again.

    The station is built by the caller, because only a simulation knows how to reach the agents.
    """

    def __init__(self, build: Callable[..., Station], *arguments: object) -> None:
        self._station = build(*arguments)

    def handle(self, orders: object) -> object:
        return self._station.handle(orders)

    def crash(self) -> None:
        os.kill(os.getpid(), signal.SIGKILL)
