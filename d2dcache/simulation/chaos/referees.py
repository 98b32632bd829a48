"""The station's real referee, in a process that may crash or stall."""

from collections.abc import Callable, Sequence
from functools import partial

from ...protocol.host_requests import RefereeReply, RefereeRequest
from ...runtime.referee import Referee
from .cluster import SimulatedCluster
from .timeline import LATENCY, Action


class RefereeProcess:
    """Answers one call at a time, so a stall holds up every later call to this process."""

    def __init__(self, name: str, clusters: Sequence[SimulatedCluster]) -> None:
        self._name = name
        self._clusters = clusters
        self._referee = Referee(clusters[0].reference.solve)
        self._backlog: list[Action] | None = None
        """The answers that wait while the process is stalled, or None if it is not."""

    def take(self, request: RefereeRequest, answer: Callable[[RefereeReply | None], None]) -> None:
        """Solve a state, unless a fault of its cluster strikes. Only that lets an epoch fail."""
        cluster = self._clusters[request.cluster]
        schedule = cluster.schedule
        schedule.note(self._name, f"is asked about vote {request.epoch}.{request.attempt}")
        if fault := schedule.draw_fault("call to the referee", self._name):
            cluster.checker.referee_struck()
        if fault == "slow-referee" and self._backlog is None:
            self._backlog = []
            schedule.ends_within(40, self._catch_up)
        reply = None if fault == "referee-crash" else self._referee.handle(request)
        if self._backlog is None:
            schedule.clock.after(schedule.timing.up_to(LATENCY), partial(answer, reply))
        else:
            self._backlog.append(partial(answer, reply))

    def _catch_up(self) -> None:
        backlog, self._backlog = self._backlog or [], None
        for answer in backlog:
            answer()
