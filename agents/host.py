"""The host of the agents that live in one process: one user's, or many.

The agents share nothing but the bytes of their input. Preferences enter the system here: before a
host acts on a request, it gives each agent the newest change of its user. So a change that was lost
with a host is made again by the next one.
"""

import os
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from random import Random
from typing import NamedTuple, Protocol

from msgspec import UNSET, UnsetType

from d2dcache.agents.agent import Agent
from d2dcache.agents.lies import tell_lie
from d2dcache.planner import Plan, Problem, solve
from d2dcache.planner.solvers import Solve
from d2dcache.protocol import Profile, ProtocolError, SharedState, Vote, decode, encode
from d2dcache.protocol.faults import PLAN_LIES, shifted
from d2dcache.protocol.host_requests import HostReply, HostRequest, Signal, Stall
from d2dcache.protocol.messages import AgentMessage


class Change(NamedTuple):
    """What a user changes: a new profile, or with None a departure."""

    sequence: int
    profile: Profile | None
    brought: bytes | UnsetType = UNSET
    """The cache that the user's device brings from another cluster."""


class Users(Protocol):
    """The people behind a host's devices: a script, a program or a chaos seed."""

    def changes(
        self, cluster: int, users: tuple[str, ...], script_step: int
    ) -> Mapping[str, Change]:
        """The newest change that each of these users has made by that step of the script."""

    def forget(self, cluster: int, users: tuple[str, ...]) -> None: ...


Scorer = Callable[[int, SharedState, bytes], object]
"""A function that says what a plan achieves, given the epoch, the state and the plan."""


def _start_agent(user: str) -> Agent:
    return Agent(user, boot=os.urandom(8))


class Host:
    """Hands a base station's deliveries to the agents, and returns what they send back."""

    def __init__(
        self,
        users: Users,
        solver: Solve = solve,
        scorer: Scorer | None = None,
        start_agent: Callable[[str], Agent] = _start_agent,
        shows_plans: bool = False,
        node: str = "",
    ) -> None:
        self._users = users
        self._solver = solver
        self._wrong_solver = partial(solve_wrongly, solver=solver)
        self._scorer = scorer
        self._start_agent = start_agent
        self._shows_plans = shows_plans
        self._node = node
        self._process = os.urandom(8)
        self._clusters: dict[int, dict[str, Agent]] = defaultdict(dict)
        self._past_stalls: set[tuple[int, Stall]] = set()
        """The stalls that have been carried out, since a restarted base station asks again."""

    def handle(self, requests: Iterable[HostRequest]) -> list[HostReply]:
        return [self._answer(request) for request in requests]

    def agent(self, cluster: int, user: str) -> Agent:
        """The user's agent, started if need be. That is also how it returns after a crash."""
        agents = self._clusters[cluster]
        if user not in agents:
            agents[user] = self._start_agent(user)
        return agents[user]

    def _answer(self, request: HostRequest) -> HostReply:
        agents = {user: self.agent(request.cluster, user) for user in request.users}
        before = [(agent.solves, agent.installed) for agent in agents.values()]
        mail = self._catch_up(request, agents)
        for users, content in request.deliveries:
            if content is Signal.RETIRE:
                self._retire(request.cluster, users)
            elif react := self._reaction(request.cluster, content):
                for user in users:
                    mail[user] += react(agents[user])
        for user, lie in request.lies:
            # The plan of an agent that diverges is wrong already. Another shift might undo that.
            is_told = lie in ("diverge", *PLAN_LIES) and (user, "diverge") in request.lies
            if user in mail and not is_told:
                accomplices = [other for other, its_lie in request.lies if its_lie == lie]
                mail[user] = _with_lie(mail[user], lie, agents[user], accomplices)
        payloads = [[*map(encode, each)] for each in mail.values()]
        reply = HostReply(self._process, payloads, [], [], node=self._node)
        for agent, (solves, installed) in zip(agents.values(), before, strict=True):
            reply.pending.append(agent.pending.sequence if agent.pending else 0)
            reply.installed.append(agent.installed and agent.installed[:])
            reply.solves += agent.solves - solves
            if agent.installed is not installed:
                reply.score = self._score(agent) or reply.score
        if self._shows_plans:
            works = [agent.work for agent in agents.values()]
            reply.plans = [work and (work[0].digest, work[1]) for work in works]
        return reply

    def _catch_up(
        self, request: HostRequest, agents: Mapping[str, Agent]
    ) -> dict[str, list[AgentMessage]]:
        """Give each agent its user's newest change and its solver. Returns what each then sends."""
        changes = self._users.changes(request.cluster, request.users, request.script_step)
        mail = {}
        for user, agent in agents.items():
            diverges = (user, "diverge") in request.lies
            agent.solver = self._wrong_solver if diverges else self._solver
            mail[user] = agent.change(*changes[user]) if user in changes else []
        return mail

    def _reaction(
        self, cluster: int, content: object
    ) -> Callable[[Agent], list[AgentMessage]] | None:
        """The function by which an agent takes a delivery, or None. A stall is slept out here."""
        match content:
            case bytes():
                try:
                    message = decode(content)
                except ProtocolError:
                    return None  # As good as lost, and the protocol recovers from loss.
                return lambda agent: agent.receive(message)
            case Signal.TICK:
                return Agent.tick
            case Stall() if (cluster, content) not in self._past_stalls:
                self._past_stalls.add((cluster, content))
                time.sleep(content.seconds)
        return None

    def _retire(self, cluster: int, users: tuple[str, ...]) -> None:
        self._users.forget(cluster, users)
        for user in users:
            self._clusters[cluster].pop(user, None)
        if not self._clusters[cluster]:
            del self._clusters[cluster]

    def _score(self, agent: Agent) -> tuple[int, object] | None:
        """The epoch and the score of the agent's installed plan, if it is the plan's first member.

        A plan is scored in a host because the state is there already.
        """
        if self._scorer and agent.installed and (work := agent.work_behind(agent.installed)):
            state, plan = work
            if agent.user == state.users[0]:
                return agent.installed.epoch, self._scorer(agent.installed.epoch, state, plan)
        return None


def _with_lie(
    mail: list[AgentMessage], lie: str, agent: Agent, accomplices: list[str]
) -> list[AgentMessage]:
    """An agent's mail, with a lie in place of its vote. The same vote gives the same lie."""
    sent: list[AgentMessage] = []
    for message in mail:
        if isinstance(message, Vote) and message.user == agent.user:
            random = Random(message.state_digest + agent.user.encode())
            sent += tell_lie(lie, agent, message, accomplices, random)
        else:
            sent.append(message)
    return sent


def solve_wrongly(problem: Problem, solver: Solve = solve) -> Plan:
    """A well-formed plan that is not the right one: every file index is off by one."""
    return Plan(shifted(solver(problem).caches, 1, problem.files))
