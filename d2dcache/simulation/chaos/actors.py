"""The real referee and the real radios, in processes that may crash."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

from ...protocol.host_requests import RefereeRequest
from ...runtime.referee import Referee
from ...runtime.serving.hosted import CacheCall
from ...runtime.transport import Build
from .calls import Answer, SimulatedProcess, SimulatedTransport
from .cluster import SimulatedCluster


class RefereeProcess(SimulatedProcess):
    """The process of a referee. Only a fault of the cluster that asks lets an epoch fail."""

    def __init__(self, name: str, clusters: Sequence[SimulatedCluster]) -> None:
        self._name, self._clusters = name, clusters
        self.start()

    def start(self) -> None:
        self._referee = Referee(self._clusters[0].reference.solve)

    def _serve(self, request: RefereeRequest | None, answer: Answer) -> None:
        reply = self._referee.handle(request)
        if request is None:
            return answer(reply)
        cluster = self._clusters[request.cluster]
        cluster.schedule.note(self._name, f"is asked about vote {request.epoch}.{request.attempt}")
        fault = cluster.schedule.draw_fault("call to the referee", self._name)
        cluster.checker.referee_asked(request, is_struck=bool(fault))
        if fault == "slow-referee":
            return self._stall(cluster.schedule, 40, partial(answer, reply))
        return answer(None if fault else reply)


class RadioProcess(SimulatedTransport):
    """The process of one radio. It is also that radio's transport to the hosts of the caches."""

    def __init__(
        self,
        name: str,
        build: Build,
        hosts: Mapping[str, SimulatedProcess],
        cluster: SimulatedCluster,
    ) -> None:
        """`cluster` is the one whose faults strike the radio, and the messages that it carries."""
        super().__init__(cluster.schedule, hosts)
        self._name, self._build, self._links = name, build, cluster.links
        self._radio = build(self)

    def handle(self, request: object) -> Any:
        """Let the radio take a call, unless a fault strikes. Returns None if the call is lost."""
        fault = self._schedule.draw_fault("call to a radio", self._name)
        if fault == "radio-crash":
            self._radio, self._ended = self._build(self), []  # No earlier reply reaches it.
        if fault == "repeated-call":
            self._radio.handle(request)
        reply = self._radio.handle(request)
        return None if fault == "lost-call" else reply

    def start(self, actor: str, request: Any, tag: int) -> None:
        steps = [
            (number, (method, to, (*map(self._carried, arguments[:1]), *arguments[1:])))
            for number, (method, to, arguments) in request.steps
        ]
        super().start(actor, request._replace(steps=steps), tag)

    def _as_it_arrives(self, request: CacheCall, reply: object) -> object:
        if not isinstance(reply, list):
            return reply
        hears = [any(isinstance(each, bytes) for each in step[2][:1]) for _, step in request.steps]
        pairs = zip(reply, hears, strict=True)
        return [self._carried(each) if is_heard else each for each, is_heard in pairs]

    def _carried(self, value: object) -> object:
        """The value as it arrives: a message between devices may be damaged."""
        if isinstance(value, list):
            return list(map(self._carried, value))
        return self._links.between_devices(value) if isinstance(value, bytes) else value
