"""The real agent on a device that may crash, stall, lie, or run another version."""

from collections.abc import Callable
from functools import partial

import msgspec

from ...agents import Agent
from ...planner import solve
from ...planner.solvers import SOLVER_VERSION
from ...protocol import PROTOCOL_VERSION, Profile, ProtocolError, Vote, decode, encode
from ...protocol.messages import AgentMessage
from ...protocol.wire import frame
from .checker import Checker
from .clock import ROUND
from .lies import Liar
from .network import Network
from .packet import COORDINATOR, Packet
from .promises import BrokenPromise, Promise
from .storm import Storm

Event = Callable[[Agent], list[AgentMessage]]


class Device:
    def __init__(
        self, user: str, storm: Storm, network: Network, checker: Checker, liar: Liar | None
    ) -> None:
        self.user = user
        self.agent: Agent | None = None
        self.told = 0
        """The sequence number of the last change that this start of the agent was given."""
        self._storm = storm
        self._network = network
        self._checker = checker
        self._liar = liar
        self._starts = 0
        self._acknowledged_at_start = 0
        self._other_protocol = self._other_solver = False
        self._backlog: list[Event] | None = None
        self._last_change: tuple[int, Profile | None] | None = None
        network.receivers[user] = self._receive
        storm.clock.every_round(storm.up_to(ROUND), partial(self._handle, _tick))
        self._start()

    @property
    def is_live(self) -> bool:
        return self.agent is not None and not self._is_foreign

    @property
    def epoch(self) -> int | None:
        return self.agent.installed.epoch if self.agent and self.agent.installed else None

    def change(self, sequence: int, profile: Profile | None) -> None:
        self._last_change = sequence, profile
        if self.agent:
            self.told = sequence
            self._handle(lambda agent: agent.change(sequence, profile))

    @property
    def _is_foreign(self) -> bool:
        return self._other_protocol or self._other_solver

    def _start(self) -> None:
        storm, user = self._storm, self.user
        self._starts += 1
        storm.note(user, "makes start", self._starts)
        self._other_protocol = storm.strikes("other-protocol-version", user)
        self._other_solver = storm.strikes("other-solver-version", user)
        self.agent = Agent(
            user,
            boot=b"%d" % self._starts,
            solver=self._liar.solve if self._liar else solve,
            solver_version=SOLVER_VERSION + self._other_solver,
        )
        self.told, self._backlog = 0, None
        self._acknowledged_at_start = self._checker.acknowledged[user]
        if self._is_foreign and storm.chance(0.7):
            storm.ends_within(16, partial(self._upgrade, self.agent))
        if self._last_change and storm.chance(0.5):
            self.change(*self._last_change)

    def _upgrade(self, agent: Agent) -> None:
        if self.agent is agent:
            self._start()

    def _receive(self, packet: Packet) -> None:
        if self.agent is None or self._other_protocol:
            self._storm.note("nobody hears:", packet)
        else:
            self._handle(partial(self._read, packet))

    def _read(self, packet: Packet, agent: Agent) -> list[AgentMessage]:
        self._storm.note(packet)
        try:
            message = decode(packet.payload)
        except ProtocolError:
            return []
        if self._liar:
            self._liar.make_up_mind()
        return agent.receive(message)

    def _handle(self, event: Event) -> None:
        storm, agent = self._storm, self.agent
        if agent is None:
            return
        if self._backlog is None and storm.strikes("slow-agent", self.user):
            self._backlog = []
            storm.ends_within(16, partial(self._catch_up, agent))
        if self._backlog is not None:
            self._backlog.append(event)
            return
        before = agent.installed
        messages = event(agent)
        if agent.installed and agent.installed != before:
            storm.note(self.user, "installs", agent.installed)
            self._checker.installed(self.user, agent.installed)
            self._require_state_back(agent)
        if storm.strikes("agent-crash", self.user):
            messages = messages[: storm.random.randint(0, len(messages))]
            self.agent = None
            if not storm.strikes("agent-gone-for-good", self.user):
                storm.ends_within(8, self._start)
        for message in messages:
            self._send(message)

    def _require_state_back(self, agent: Agent) -> None:
        if agent.sequence < self._acknowledged_at_start:
            raise BrokenPromise(Promise.UPDATES, f"{self.user} did not get its updates back")

    def _catch_up(self, agent: Agent) -> None:
        if self.agent is agent:
            self._storm.note(self.user, "catches up")
            backlog, self._backlog = self._backlog or [], None
            for event in backlog:
                self._handle(event)

    def _send(self, message: AgentMessage) -> None:
        if self._liar and isinstance(message, Vote):
            message = self._liar.report(message)
        payload = _in_next_version(message) if self._other_protocol else encode(message)
        packet = Packet(self.user, COORDINATOR, payload, message, is_foreign=self._is_foreign)
        self._network.send(packet)


def _tick(agent: Agent) -> list[AgentMessage]:
    return agent.tick()


def _in_next_version(message: AgentMessage) -> bytes:
    fields = msgspec.to_builtins(message, builtin_types=(bytes,))
    return frame(fields | {"version": PROTOCOL_VERSION + 1})
