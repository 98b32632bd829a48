"""The agents that live in one process: one user's, or many. Only input bytes are shared."""

import os
import time
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
from msgspec import Struct
from msgspec.structs import astuple

from ..planner import Plan, Problem, solve
from ..protocol import Message, Profile, ProtocolError, decode, encode
from ..protocol.messages import AgentMessage
from .agent import Agent, Installed


class Change(Struct, frozen=True):
    """The user's own doing: a new profile, or with None a departure."""

    sequence: int
    profile: Profile | None


class Tick(Struct, frozen=True):
    """A round has passed."""


class Retire(Struct, frozen=True):
    """The cluster is finished; forget its agents."""


class Diverge(Struct, frozen=True):
    """A fault: start or stop computing wrong plans."""

    on: bool


class Stall(Struct, frozen=True):
    """A fault: block the whole process."""

    seconds: float


Instruction = bytes | Change | Tick | Retire | Diverge | Stall
"""Bytes are a message from the coordinator."""


class Parcel(Struct, frozen=True):
    cluster: int
    users: tuple[str, ...]
    instruction: Instruction


@dataclass
class Answers:
    """What one cluster's agents on one host said and did."""

    process: bytes
    payloads: list[bytes] = field(default_factory=list)
    installed: dict[str, Installed] = field(default_factory=dict)
    solves: int = 0


class Host:
    def __init__(self) -> None:
        self._boot = os.urandom(8)
        self._clusters: dict[int, dict[str, Agent]] = defaultdict(dict)

    def handle(self, parcels: Iterable[Parcel]) -> dict[int, Answers]:
        answers: dict[int, Answers] = defaultdict(lambda: Answers(self._boot))
        for cluster, users, instruction in map(astuple, parcels):
            match instruction:
                case Retire():
                    self._clusters.pop(cluster, None)
                case Stall():
                    time.sleep(instruction.seconds)
                case bytes():
                    try:
                        message = decode(instruction)
                    except ProtocolError:
                        continue  # As good as lost, and the protocol recovers from loss.
                    self._step(self._agents(cluster, users), message, answers[cluster])
                case _:
                    self._step(self._agents(cluster, users), instruction, answers[cluster])
        return dict(answers)

    def _agents(self, cluster: int, users: Iterable[str]) -> list[Agent]:
        """An agent starts when first addressed, which is also how it returns after a crash."""
        agents = self._clusters[cluster]
        for user in users:
            if user not in agents:
                agents[user] = Agent(user, boot=os.urandom(8))
        return [agents[user] for user in users]

    @staticmethod
    def _step(
        agents: list[Agent], event: Message | Change | Tick | Diverge, answers: Answers
    ) -> None:
        for agent in agents:
            installed, solves = agent.installed, agent.solves
            answers.payloads.extend(map(encode, _react(agent, event)))
            answers.solves += agent.solves - solves
            if agent.installed and (agent.installed is not installed or isinstance(event, Tick)):
                answers.installed[agent.user] = agent.installed


def _react(agent: Agent, event: Message | Change | Tick | Diverge) -> list[AgentMessage]:
    match event:
        case Change():
            return agent.change(event.sequence, event.profile)
        case Tick():
            return agent.tick()
        case Diverge():
            agent.solver = solve_wrongly if event.on else solve
            return []
        case _:
            return agent.receive(event)


def solve_wrongly(problem: Problem) -> Plan:
    """A well-formed plan that is not the right one: every file index is off by one."""
    caches = solve(problem).caches
    return Plan(np.sort(np.where(caches < 0, caches, (caches + 1) % problem.files), axis=1))
