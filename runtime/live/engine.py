"""The runtime as a live run uses it: actors launched as they are needed, and calls that wait."""

import itertools
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from typing import Any

from ...common.errors import InputError, RunError
from ...coordinator.loop import EpochRequest, Pace
from ..disk import Disk
from ..driver import Driver, station_name
from ..placement import Layout, Load
from ..station import Station
from ..transport import Backend, Build

_PATIENT_SECONDS = 200.0
_DIRECT_CALL = -1
"""A tag that no station has."""


class Engine:
    def __init__(
        self,
        backend: Backend,
        layout: Layout,
        free_bytes: int,
        disk: Disk,
        pace: Pace,
        host: Build,
        end: Callable[[], None],
    ) -> None:
        """`end` is called if anything fails half-way, since the actors may then be out of step."""
        self.disk = disk
        self.has_ended = False
        self._backend = backend
        self._layout = layout
        self._free_bytes = free_bytes
        self._host = host
        self._end = end
        self._is_shared = layout.placement != "per-user"
        self._station = partial(Station, pace=pace, hosts_are_shared=self._is_shared)
        self._timeout = max(_PATIENT_SECONDS, 10 * pace.patience * pace.round_seconds)
        self._driver = Driver(backend, disk, self._timeout)
        self._stalls_end = 0.0
        self._running: set[str] = set()
        self._seats = itertools.count()

    def require_running(self) -> None:
        if self.has_ended:
            raise InputError("this live run has ended")

    def assign_hosts(self, load: Load, users: list[str]) -> dict[str, str]:
        """Launch what these newcomers to a cluster need, and say where each lives."""
        if self._is_shared:
            hosts = {user: f"host-{next(self._seats) % self._layout.hosts}" for user in users}
        else:
            load.require_room(len(self._running) + len(users), "per-user", self._free_bytes)
            hosts = {user: f"host-{next(self._seats)}" for user in users}
        self._launch(dict.fromkeys(hosts.values(), self._host))
        return hosts

    def unseat(self, host: str) -> None:
        if not self._is_shared:
            with self._all_or_nothing():
                self._backend.stop([host])
                self._running.remove(host)

    def call(self, host: str, request: object) -> Any:
        """None if the call was lost."""
        with self._all_or_nothing():
            self._backend.start(host, request, _DIRECT_CALL)
            for _, reply in self._backend.finished(self._deadline() - time.monotonic()):
                return reply
            raise RunError(f"a device did not answer for {self._timeout:.0f} s")

    def hold(self, requests: list[EpochRequest]) -> dict[int, Any]:
        """Run all of these at once, and return how each closed."""
        stations = [0 if self._is_shared else request.cluster for request in requests]
        self._launch({station_name(number): self._station for number in stations})
        replies: dict[int, Any] = {}
        with self._all_or_nothing():
            for station, request in zip(stations, requests, strict=True):
                stalls = [time.monotonic() + fault.seconds for fault in request.faults]
                self._stalls_end = max([self._stalls_end, *stalls])
                self._driver.open(station, request)
            deadline = self._deadline()
            while self._driver.is_busy:
                if time.monotonic() > deadline:
                    raise RunError(f"a cluster did not answer for {self._timeout:.0f} s")
                for _, progress in self._driver.step():
                    replies |= progress.replies
                    deadline = self._deadline() if progress.entries else deadline
        return replies

    def _deadline(self) -> float:
        return max(time.monotonic(), self._stalls_end) + self._timeout

    def _launch(self, actors: Mapping[str, Build]) -> None:
        if new := {name: build for name, build in actors.items() if name not in self._running}:
            with self._all_or_nothing():
                self._backend.launch(new)
                self._running.update(new)

    @contextmanager
    def _all_or_nothing(self) -> Iterator[None]:
        self.require_running()
        try:
            yield
        except BaseException:
            self._end()
            raise
