"""A host whose users are the caller's program, which speaks to it directly."""

from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

from ...agents.host import Change, Host
from ...inputs.own_code import OwnSolver
from ...planner import Settings, solve
from ...protocol.parcels import Parcel
from ..scoring import PlanScorer
from ..transport import Transport
from ..warming import warm_up

_USUAL_USERS = 10
_USUAL_SOLVES = 1_000
"""Nobody knows how long a live run will last, so all but a tiny library gets compiled solvers."""


class Tell(NamedTuple):
    cluster: int
    user: str
    change: Change


class Ask(NamedTuple):
    """For the plan that a device follows."""

    cluster: int
    user: str


class LiveHost:
    def __init__(self, settings: Settings, files: int, own: OwnSolver | None, _: Transport) -> None:
        warm_up(settings.solver, _USUAL_USERS, files, _USUAL_SOLVES, settings.cache_size)
        self._told: dict[int, dict[str, Change]] = defaultdict(dict)
        self._host = Host(self, own or solve, PlanScorer())

    def handle(self, request: Tell | Ask | list[Parcel]) -> object:
        match request:
            case Tell(cluster, user, change):
                self._told[cluster][user] = change
                return True
            case Ask(cluster, user):
                return self._host.agent(cluster, user).installed
            case _:
                return self._host.handle(request)

    def changes(self, cluster: int, users: tuple[str, ...], moment: int) -> Mapping[str, Change]:
        return self._told[cluster]

    def forget(self, cluster: int) -> None:
        self._told.pop(cluster, None)
