"""The Ray actor around a host: one user's device, or a pool member that hosts many."""

import os
import signal

from ..planner import Settings, solve
from ..protocol.batches import Pickled, relax_garbage_collector
from .host import Host, Parcel


class AgentActor:
    """Ray restarts it empty after a crash; its agents then get their state from the coordinator."""

    def __init__(self, solver: str) -> None:
        self._host = Host()
        # Loading the compiled solver takes a second, which must not count as silence in a vote.
        solve(Settings(cache_size=1, link=0.9, solver=solver).problem([[0.6, 0.4]] * 2))
        relax_garbage_collector()

    def handle(self, parcels: list[Parcel]) -> Pickled:
        return Pickled(self._host.handle(parcels))

    def crash(self) -> None:
        os.kill(os.getpid(), signal.SIGKILL)
