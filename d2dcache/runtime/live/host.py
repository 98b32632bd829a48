"""The host of a live run's agents, which the driver calls directly on behalf of their users."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any, NamedTuple

from ...agents.adaptive import CacheTerms
from ...agents.host import Change, Host
from ...inputs.own_code import OwnSolver
from ...planner import Settings, solve
from ...protocol.host_requests import HostRequest
from ..scoring import PlanScorer
from ..transport import Transport
from ..warming import warm_up
from .hosted_caches import CacheCall, HostedCaches
from .library import FileLibrary

_USUAL_USERS = 10
_USUAL_SOLVES = 1_000
"""Nobody knows how long a live run will last, so all but a tiny library gets compiled solvers."""


class MakeChange(NamedTuple):
    """Tells a host of a user's change, which the agent takes up at the station's next call."""

    cluster: int
    user: str
    change: Change


def build_live_host(
    settings: Settings,
    library: FileLibrary,
    terms: CacheTerms | None,
    own: OwnSolver | None,
    _: Transport,
) -> "LiveHost":
    warm_up(settings.solver, _USUAL_USERS, len(library.files), _USUAL_SOLVES, settings.cache_size)
    return LiveHost(library, terms, solver=own or solve, scorer=PlanScorer())


class LiveHost:
    """A `Host` that also takes direct calls. It is its own `Users`, and keeps their changes."""

    def __init__(self, library: FileLibrary, terms: CacheTerms | None, **options: Any) -> None:
        """`terms` are those of adaptive caches, if any. The options are those of `Host`."""
        self._changes: dict[int, dict[str, Change]] = defaultdict(dict)
        self._host = Host(self, **options)
        self._caches = HostedCaches(self._host, library, terms)

    def handle(self, request: MakeChange | CacheCall | list[HostRequest]) -> object:
        match request:
            case list():
                return self._host.handle(request)
            case MakeChange(cluster, user, change):
                self._changes[cluster][user] = change
                if change.profile is None:  # If the same id joins again, it is a new device.
                    self._caches.forget(cluster, user)
                return True
            case _:
                return self._caches.handle(request)

    def changes(
        self, cluster: int, users: tuple[str, ...], script_step: int
    ) -> Mapping[str, Change]:
        return self._changes[cluster]

    def forget(self, cluster: int, users: tuple[str, ...]) -> None:
        for user in users:
            self._changes[cluster].pop(user, None)
            self._caches.forget(cluster, user)
