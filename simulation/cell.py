"""A cell: the clusters under one base station, advanced one step at a time by the driver.

A step returns journal entries, and the next call says that they are durable. So the journal can
stay with the driver, and no two nodes need to share a disk.
"""

import time
from typing import NamedTuple

from ..coordinator.entries import Entry
from .cluster_run import Admission, ClusterRun
from .network import HostCalls, Network
from .scenarios.loaded import World

_LONGEST_WAIT_SECONDS = 0.5


class Orders(NamedTuple):
    step: int
    """Counts from 0, by which a cell notices that it has crashed and lost its clusters."""
    admissions: list[Admission]


Entries = dict[int, list[Entry]]
"""By cluster."""


class Cell:
    def __init__(
        self, world: World, hosts: HostCalls, per_user: bool, round_seconds: float
    ) -> None:
        self._world = world
        self._network = Network(hosts, per_user)
        self._round_seconds = round_seconds
        self._runs: dict[int, ClusterRun] = {}
        self._next_step = 0

    def handle(self, orders: Orders) -> Entries | None:
        """None means that the cell must be given its clusters again, from step 0."""
        if orders.step == 0:
            self._runs.clear()
        elif orders.step != self._next_step:
            return None
        self._next_step = orders.step + 1
        self._release_mail()
        wait = min(_LONGEST_WAIT_SECONDS, self._round_seconds / 4)
        if orders.admissions:
            return self._step(0.0, orders.admissions)
        # With nothing to journal there is no need to go back to the driver.
        deadline = time.monotonic() + wait
        while not (entries := self._step(wait, [])) and time.monotonic() < deadline:
            self._release_mail()
        return entries

    def _step(self, wait: float, admissions: list[Admission]) -> Entries:
        for cluster, answers in self._network.exchange(wait):
            if cluster in self._runs:
                self._runs[cluster].hear(answers)
        for admission in admissions:
            run = ClusterRun(self._world, self._network, admission, self._round_seconds)
            self._runs[admission.cluster] = run
        return {cluster: new for cluster, run in self._runs.items() if (new := run.advance())}

    def _release_mail(self) -> None:
        for cluster, run in list(self._runs.items()):
            run.release()
            if run.is_finished:
                self._network.disconnect(cluster)
                del self._runs[cluster]
