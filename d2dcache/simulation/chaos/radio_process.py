"""A real radio in a process that may crash, and its calls to the hosts of the caches."""

import math
from collections.abc import Mapping
from functools import partial
from typing import Any

from ...runtime.serving.hosted import CacheCall
from ...runtime.transport import Build, Handler
from .cluster import SimulatedCluster
from .hosts import Machine
from .timeline import ROUND


class RadioProcess:
    """The process of one radio. It is also that radio's `Transport`."""

    def __init__(
        self, name: str, build: Build, machines: Mapping[str, Machine], cluster: SimulatedCluster
    ) -> None:
        """`cluster` is the one whose faults strike the radio, and the messages that it carries."""
        self._name, self._build, self._machines = name, build, machines
        self._schedule, self._links = cluster.schedule, cluster.links
        self._radio: Handler | None = None
        self._answers: list[tuple[int, Any]] = []

    def handle(self, request: object) -> Any:
        """Let the radio take a call, unless a fault strikes. Returns None if the call is lost."""
        fault = self._schedule.draw_fault("call to a radio", self._name)
        if fault == "radio-crash" or self._radio is None:
            self._radio, self._answers = self._build(self), []
        if fault == "repeated-call":
            self._radio.handle(request)
        reply = self._radio.handle(request)
        return None if fault == "lost-call" else reply

    def start(self, actor: str, request: Any, tag: int) -> None:
        schedule, answers = self._schedule, self._answers

        def answer(replies: list[Any] | None) -> None:
            reply = replies[0] if replies else None
            if isinstance(reply, list):
                reply = [
                    self._carried(each) if is_heard else each
                    for each, is_heard in zip(reply, hears, strict=True)
                ]
            schedule.clock.after(schedule.latency(), partial(answers.append, (tag, reply)))

        assert isinstance(request, CacheCall)
        hears = [any(isinstance(each, bytes) for each in step[2][:1]) for _, step in request.steps]
        steps = [
            (number, (method, to, (*map(self._carried, arguments[:1]), *arguments[1:])))
            for number, (method, to, arguments) in request.steps
        ]
        if machine := self._machines.get(actor):
            take = partial(machine.take, [request._replace(steps=steps)], answer)
            schedule.clock.after(schedule.latency(), take)
        else:
            answer(None)

    def finished(self, timeout: float) -> list[tuple[int, Any]]:
        self._schedule.clock.run(math.ceil(timeout * ROUND), until=self._answers.__len__)
        finished = [*self._answers]
        self._answers.clear()
        return finished

    def crash(self, actor: str) -> None:
        self._machines[actor].start()

    def _carried(self, value: object) -> object:
        """The value as it arrives: a message between devices may be damaged."""
        if isinstance(value, list):
            return list(map(self._carried, value))
        return self._links.between_devices(value) if isinstance(value, bytes) else value
