"""The host of a live run's agents, which the driver calls directly on behalf of their users."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any, NamedTuple

from ...agents.host import Change, Host
from ...inputs.own_code import OwnSolver
from ...planner import Settings, solve
from ...protocol.host_requests import HostRequest
from ..scoring import PlanScorer
from ..transport import Transport
from ..warming import warm_up

_USUAL_USERS = 10
_USUAL_SOLVES = 1_000
"""Nobody knows how long a live run will last, so all but a tiny library gets compiled solvers."""


class MakeChange(NamedTuple):
    """Tells a host of a user's change, which the agent takes up at the station's next call."""

    cluster: int
    user: str
    change: Change


class GetInstalled(NamedTuple):
    """Asks a host for the plan that a device follows. The reply is None if it has none."""

    cluster: int
    user: str


def build_live_host(
    settings: Settings, files: int, own: OwnSolver | None, _: Transport
) -> "LiveHost":
    warm_up(settings.solver, _USUAL_USERS, files, _USUAL_SOLVES, settings.cache_size)
    return LiveHost(solver=own or solve, scorer=PlanScorer())


class LiveHost:
    """A `Host` that also takes direct calls. It is its own `Users`, and keeps their changes."""

    def __init__(self, **options: Any) -> None:
        """The options are those of `Host`."""
        self._changes: dict[int, dict[str, Change]] = defaultdict(dict)
        self._host = Host(self, **options)

    def handle(self, request: MakeChange | GetInstalled | list[HostRequest]) -> object:
        match request:
            case MakeChange(cluster, user, change):
                self._changes[cluster][user] = change
                return True
            case GetInstalled(cluster, user):
                return self._host.agent(cluster, user).installed
            case _:
                return self._host.handle(request)

    def changes(
        self, cluster: int, users: tuple[str, ...], script_step: int
    ) -> Mapping[str, Change]:
        return self._changes[cluster]

    def forget(self, cluster: int, users: tuple[str, ...]) -> None:
        for user in users:
            self._changes[cluster].pop(user, None)
