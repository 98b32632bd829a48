"""Which of a run's actors are running: starting and stopping hosts, stations and referees."""

import itertools
import threading
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager, nullcontext
from functools import partial

from ..coordinator.loop import EpochRequest
from ..inputs.own_code import OwnSolver
from .placement import Layout, Load
from .referee import build_referee
from .station_view import StationView
from .transport import Backend, Build


class Launcher:
    """Starts each actor once, and stops it. It is the orchestrator's `actors`."""

    def __init__(
        self,
        backend: Backend,
        layout: Layout,
        build_host: Callable[[str], Build],
        build_station: Build,
        ending_on_failure: Callable[[], AbstractContextManager[None]],
    ) -> None:
        self._backend, self._layout, self._ending_on_failure = backend, layout, ending_on_failure
        self._build_host, self._build_station = build_host, build_station
        # Threads may want the same shared actor at once, and it must be launched only once.
        self._launching = threading.Lock() if layout.is_shared else nullcontext()
        self._running: set[str] = set()
        self._host_numbers = itertools.count()
        self.stations: dict[int, StationView] = {}
        """What the driver knows of each running station, by its number."""

    def launch(self, hosts: Iterable[str] = (), stations: Iterable[int] = ()) -> None:
        """Start the given hosts and stations, all at once, skipping any that are running."""
        hosts = [name for name in hosts if name not in self._running]
        stations = [number for number in stations if number not in self.stations]
        if hosts or stations:
            with self._launching:
                self._launch_missing(hosts, stations)

    def _launch_missing(self, hosts: list[str], stations: list[int]) -> None:
        actors = {name: self._build_host(name) for name in hosts if name not in self._running}
        views = {n: StationView(f"station-{n}") for n in stations if n not in self.stations}
        if actors := actors | {view.name: self._build_station for view in views.values()}:
            with self._ending_on_failure():
                self._backend.launch(actors)
            self._running.update(actors)
            self.stations |= views

    def replace_referee(
        self, view: StationView, name: str, largest: EpochRequest, own_solver: OwnSolver | None
    ) -> None:
        """Launch a station's new referee, and stop its last one, which may be hanging.

        The referee warms up for the `largest` request that is under way at that station.
        """
        if view.referee:
            self._backend.stop([view.referee])
            self._running.remove(view.referee)
        size = largest.founded.terms, len(largest.weights)
        self._backend.launch({name: partial(build_referee, *size, own_solver)})
        self._running.add(name)
        view.referee = name

    def add_hosts(self, count: int, load: Load) -> list[str]:
        """Launch a host for each of so many newcomers, or give them places in the pool."""
        layout, numbers = self._layout, itertools.islice(self._host_numbers, count)
        if not layout.is_shared:
            load.require_room(len(self._running) + count, layout.placement, layout.free_bytes)
        hosts = [f"host-{each % layout.hosts if layout.is_shared else each}" for each in numbers]
        self.launch(hosts)
        return hosts

    def add_own_host(self) -> str:
        """Launch a host for one user, outside any pool."""
        self.launch([host := f"own-host-{next(self._host_numbers)}"])
        return host

    def release_host(self, host: str) -> None:
        """Stop the host of a user who has left, unless others share it."""
        if not self._layout.is_shared or host.startswith("own-"):
            with self._ending_on_failure():
                self._backend.stop([host])
            self._running.remove(host)

    def stop_all(self) -> None:
        self._backend.stop(self._running)
        self._running, self.stations = set(), {}
