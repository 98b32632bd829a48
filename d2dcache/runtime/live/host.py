"""The host of a live run's agents, which the driver calls directly on behalf of their users."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any, NamedTuple

from ...agents.host import Change, Host
from ...agents.policy import PolicySource
from ...inputs.own_code import OwnSolver
from ...planner import Settings, solve
from ...protocol.host_requests import HostRequest
from ..events import this_node
from ..scoring import PlanScorer
from ..serving.hosted import HostWithCaches
from ..transport import Handler, Transport
from ..warming import warm_up

_USUAL_USERS = 10
_USUAL_SOLVES = 1_000
"""Nobody knows how long a live run will last, so all but a tiny library gets compiled solvers."""


class MakeChange(NamedTuple):
    """Tells a host of a user's change, which the agent takes up at the station's next call."""

    cluster: int
    user: str
    change: Change


def build_live_host(
    settings: Settings, files: int, policy: PolicySource, own: OwnSolver | None, _: Transport
) -> Handler:
    warm_up(settings.solver, _USUAL_USERS, files, _USUAL_SOLVES, settings.cache_size)
    return HostWithCaches(
        LiveHost(solver=own or solve, scorer=PlanScorer(), node=this_node()), [policy]
    )


class LiveHost:
    """A `Host` that also takes its users' changes. It is its own `Users`, and keeps them."""

    def __init__(self, **options: Any) -> None:
        """The options are those of `Host`."""
        self._changes: dict[int, dict[str, Change]] = defaultdict(dict)
        self._host = Host(self, **options)

    def handle(self, request: MakeChange | list[HostRequest]) -> object:
        if not isinstance(request, MakeChange):
            return self._host.handle(request)
        self._changes[request.cluster][request.user] = request.change
        return True

    def changes(
        self, cluster: int, users: tuple[str, ...], script_step: int
    ) -> Mapping[str, Change]:
        return self._changes[cluster]

    def forget(self, cluster: int, users: tuple[str, ...]) -> None:
        for user in users:
            self._changes[cluster].pop(user, None)
