"""Real hosts on machines that crash, stall or run another version, and real agents that may lie."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from msgspec.structs import replace

from ...agents import Agent
from ...agents.host import Change
from ...agents.lies import tell_lie
from ...planner.solvers import SOLVER_VERSION
from ...protocol import Ack, Message, Proposal, Refusal, Vote
from ...protocol.host_requests import Signal
from ...protocol.messages import AgentMessage
from ...runtime.serving.hosted import CacheCall
from ...runtime.transport import Handler
from .calls import Answer, SimulatedProcess
from .checker import Checker
from .cluster import SimulatedCluster
from .faults import FaultSchedule
from .promises import Promise, require

BuildHost = Callable[[Any], Handler]
"""Makes a host. It is given its `Machine` in place of a transport, which a host does not use."""


class WatchedAgent(Agent):
    """A real agent that shows the checker what it installs, and may lie, alone or with others."""

    def __init__(
        self, user: str, boot: int, schedule: FaultSchedule, checker: Checker, is_newer: bool
    ) -> None:
        super().__init__(user, boot.to_bytes(3), solver_version=SOLVER_VERSION + is_newer)
        self._schedule = schedule
        self._checker = checker
        self._accepted_at_start = checker.accepted.get(user, 0)

    def receive(self, message: Message) -> list[AgentMessage]:
        schedule, before = self._schedule, self.installed
        schedule.note(self.user, "gets", message)
        answers = super().receive(message)
        if self.installed and self.installed != before:
            schedule.note(self.user, "installs", self.installed)
            self._checker.installed(self.user, self.installed)
            is_back = self.sequence >= self._accepted_at_start
            require(is_back, Promise.UPDATES, f"{self.user} did not get its updates back")
        if isinstance(message, Ack | Refusal) and self.pending:
            is_moot = self.pending.sequence == message.sequence
            require(not is_moot, Promise.PROGRESS, f"{self.user} repeats an answered update")
        if answers and isinstance(vote := answers[0], Vote):
            is_owed = isinstance(message, Proposal) and message.recheck and vote.plan is None
            require(not is_owed, Promise.CORRECTNESS, f"{self.user} does not show its plan")
            if schedule.is_active and (lies := self._checker.liars.get(self.user)):
                return self._lie(vote, lies)
        return answers

    def _lie(self, vote: Vote, lies: Sequence[str]) -> list[AgentMessage]:
        """Return what the agent sends in place of its honest vote: perhaps one of these lies."""
        if not (self.work and vote.plan_digest):
            return [vote]
        members, liars = self.work[0].users, self._checker.liars
        accomplices = [user for user in members if "unwatched-liars" in liars.get(user, ())]
        if len(accomplices) < len(members):  # It would come to nothing, and so must not count.
            lies = ["" if each == "unwatched-liars" else each for each in lies]
        where = f"{self.user}, in vote {vote.epoch}.{vote.attempt}"
        lie = self._schedule.draw_among(lies, "vote", self.user, where)
        return tell_lie(lie, self, vote, accomplices, self._schedule.details) if lie else [vote]


class Machine(SimulatedProcess):
    """The process of one host, which may crash, stall, or restart in another version.

    In a scripted run it is also the host's `Users`, and tells it what they have changed.
    """

    def __init__(self, name: str, build: BuildHost, clusters: Sequence[SimulatedCluster]) -> None:
        self._name = name
        self._build = build
        self._clusters = clusters
        self._cluster = clusters[0]
        """The cluster whose request is being handled."""
        owner = next(
            (each for each in clusters if name in each.request.hosts.values()), clusters[0]
        )
        self._schedule = owner.schedule
        self._host: Handler | None = None
        self.start()

    def stop(self) -> None:
        self._host = None
        self._set_live(False)

    def start(self) -> None:
        """Start or restart the host, with no agents and perhaps in another version."""
        schedule = self._schedule
        schedule.note(self._name, "starts")
        self._host = self._build(self)
        self._version = schedule.draw_fault("start of a host", self._name)
        # Half the time, only the station still knows the changes that it has accepted.
        self._forgotten = [
            dict(each.checker.accepted) if schedule.timing.chance(0.5) else {}
            for each in self._clusters
        ]
        self._set_live(not self._version)
        if self._version and schedule.details.chance(0.7):
            schedule.ends_within(16, self.start)

    def changes(self, cluster: int, users: tuple[str, ...], script_step: int) -> dict[str, Change]:
        newest = {user: self._clusters[cluster].newest(user, script_step) for user in users}
        known = self._forgotten[cluster]
        return {user: each for user, each in newest.items() if each.sequence > known.get(user, 0)}

    def forget(self, cluster: int, users: tuple[str, ...]) -> None:
        self._schedule.note(self._name, "forgets", *users)

    def _serve(self, request: Any, answer: Answer) -> None:
        """Handle a station's list of requests, or any other call, unless a fault strikes."""
        schedule, host = self._schedule, self._host
        if host is None:
            return answer(None)
        fault = schedule.draw_fault("step of a host", self._name)
        is_for_caches = isinstance(request, CacheCall)
        if is_for_caches and not fault:
            fault = schedule.draw_fault("host that serves", self._name)
        match fault:
            case "slow-agent":
                return self._stall(schedule, 12, partial(self.take, request, answer))
            case "repeated-call":
                first, second = self._handle(host, request), self._handle(host, request)
                twice = f"the caches of {self._name} took the steps of a repeated call again"
                require(first == second or not is_for_caches, Promise.SERVING, twice)
                return answer(second)
            case "agent-crash" | "lost-call":
                if isinstance(request, list):
                    self._handle(host, request[: schedule.details.randint(0, len(request))])
                elif schedule.details.chance(0.5):
                    self._handle(host, request)
                if fault == "agent-crash":
                    self.stop()
                    if not schedule.draw_fault("crash of a host", self._name):
                        schedule.ends_within(6, self.start)
                return answer(None)
        return answer(self._handle(host, request))

    def _handle(self, host: Handler, call: Any) -> Any:
        """Let the host answer a call, in the version of the protocol that it runs."""
        if not isinstance(call, list):
            return host.handle(call)
        replies, is_foreign = [], self._version == "other-protocol-version"
        for request in call:
            cluster = self._cluster = self._clusters[request.cluster]
            if is_foreign:
                signals = [each for each in request.deliveries if isinstance(each[1], Signal)]
                request = replace(request, deliveries=signals)
            replies += host.handle([request])
            for user, pending in zip(request.users, replies[-1].pending, strict=True):
                newest = cluster.newest(user, request.script_step)
                cluster.checker.reported(user, newest.sequence, pending)
            for mail in replies[-1].mail:
                mail[:] = [cluster.links.as_sent(each, is_foreign) for each in mail]
        return replies

    def start_agent(self, user: str) -> WatchedAgent:
        cluster, is_newer = self._cluster, self._version == "other-solver-version"
        boot = next(cluster.schedule.boots)
        return WatchedAgent(user, boot, cluster.schedule, cluster.checker, is_newer)

    def _set_live(self, is_live: bool) -> None:
        for cluster in self._clusters:
            cluster.checker.is_host_live[self._name] = is_live
