"""Real hosts on machines that crash, stall or run another version, and real agents that may lie."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from msgspec.structs import replace

from ...agents import Agent
from ...agents.host import Change
from ...planner.solvers import SOLVER_VERSION
from ...protocol import Ack, Hello, Message, Proposal, Refusal, Update, Vote
from ...protocol.arrays import pack_caches, unpack_caches
from ...protocol.digests import plan_digest
from ...protocol.host_requests import HostRequest, Signal
from ...protocol.messages import AgentMessage
from ...runtime.serving.hosted import CacheCall
from ...runtime.transport import Handler
from .checker import FORGED, Checker
from .cluster import SimulatedCluster
from .faults import FaultSchedule
from .promises import Promise, require
from .radio import FOREIGN_BOOT
from .reference import CACHE_SIZE, FILES
from .timeline import Action, Packet

Carried = list[tuple[SimulatedCluster, Packet]]
"""The messages in a host's replies, each with its cluster."""
Answer = Callable[[list[Any] | None, Carried], None]
"""Ends a call to a host. It takes the replies, or None if they are lost, and their messages."""
BuildHost = Callable[[Any], Handler]
"""Makes a host. It is given its `Machine` in place of a transport, which a host does not use."""

_COLLUDERS_SHIFT = 1
"""What colluding liars add to every file's index, so that their wrong plans are the same."""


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
                return self._lie(vote, schedule.random.choice(lies))
        return answers

    def _lie(self, vote: Vote, lie: str) -> list[AgentMessage]:
        """Return what the agent sends in place of its honest vote."""
        if not (lie and self.work and vote.cache):
            return [vote]
        (state, plan), random = self.work, self._schedule.random
        liars = self._checker.liars
        if lie == "unwatched-liars" and any(lie not in liars.get(each, ()) for each in state.users):
            return [vote]  # These collude only in a vote that nobody else is in.
        self._schedule.count(lie, self.user)
        is_joint = lie in ("colluding-liars", "unwatched-liars")
        shift = _COLLUDERS_SHIFT if is_joint else random.randrange(2, FILES)
        wrong = pack_caches(np.sort((unpack_caches(plan, CACHE_SIZE) + shift) % FILES))
        cache, shown = state.caches(wrong)[self.user], vote.plan and wrong
        match lie:
            case "wrong-digest":
                return [replace(vote, plan_digest=random.randbytes(32))]
            case "wrong-cache":
                return [replace(vote, cache=cache if shift % 3 else cache[::-1])]
            case "false-objection":
                return [replace(vote, plan_digest=b"", cache=b"", objection="for no reason")]
            case "forged-plan":
                return [replace(vote, cache=cache, plan=shown)]
            case "withheld-vote":
                return []
            case "false-name" | "invented-user":
                name = random.choice(state.users) if lie == "false-name" else "nobody"
                forgeries: list[AgentMessage] = [
                    replace(vote, user=name, plan_digest=b"forged"),
                    Update(name, SOLVER_VERSION, FORGED, self.profile if shift % 2 else None),
                    Hello(name, SOLVER_VERSION + 1, FOREIGN_BOOT if shift % 2 else b"", None),
                ]
                return [vote] if name == self.user else [random.choice(forgeries), vote]
        return [replace(vote, plan_digest=plan_digest(state.users, wrong), cache=cache, plan=shown)]


class Machine:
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
        self._backlog: list[Action] | None = None
        """The calls that wait while the machine is stalled, or None if it is not."""
        self.stalls = 0
        self._host: Handler | None = None
        self.start()

    @property
    def is_stalled(self) -> bool:
        return self._backlog is not None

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
            dict(each.checker.accepted) if schedule.chance(0.5) else {} for each in self._clusters
        ]
        self._set_live(not self._version)
        if self._version and schedule.chance(0.7):
            schedule.ends_within(16, self.start)

    def changes(self, cluster: int, users: tuple[str, ...], script_step: int) -> dict[str, Change]:
        newest = {user: self._clusters[cluster].newest(user, script_step) for user in users}
        known = self._forgotten[cluster]
        return {user: each for user, each in newest.items() if each.sequence > known.get(user, 0)}

    def forget(self, cluster: int, users: tuple[str, ...]) -> None:
        self._schedule.note(self._name, "forgets", *users)

    def take(self, requests: list[Any], answer: Answer) -> None:
        """Handle a call, unless a fault strikes: a station's requests, or any other call."""
        schedule, host = self._schedule, self._host
        if self._backlog is not None:
            return self._backlog.append(partial(self.take, requests, answer))
        if host is None:
            return answer(None, [])
        fault = schedule.draw_fault("step of a host", self._name)
        if not fault and any(isinstance(each, CacheCall) for each in requests):
            fault = schedule.draw_fault("host that serves", self._name)
        match fault:
            case "slow-agent":
                self.stalls += 1
                self._backlog = [partial(self.take, requests, answer)]
                return schedule.ends_within(12, self._catch_up)
            case "repeated-call":
                self._handle(host, requests)
            case "agent-crash" | "lost-call":
                self._handle(host, requests[: schedule.random.randint(0, len(requests))])
                if fault == "agent-crash":
                    self.stop()
                    if not schedule.draw_fault("crash of a host", self._name):
                        schedule.ends_within(6, self.start)
                return answer(None, [])
        return answer(*self._handle(host, requests))

    def _handle(self, host: Handler, requests: list[Any]) -> tuple[list[Any], Carried]:
        """Let the host answer the requests, and pass its agents' mail through the radio."""
        if requests and not isinstance(requests[0], HostRequest):
            return [host.handle(requests[0])], []
        replies, packets, is_foreign = [], [], self._version == "other-protocol-version"
        for request in requests:
            cluster = self._cluster = self._clusters[request.cluster]
            if is_foreign:
                signals = [each for each in request.deliveries if isinstance(each[1], Signal)]
                request = replace(request, deliveries=signals)
            replies += host.handle([request])
            for user, pending in zip(request.users, replies[-1].pending, strict=True):
                newest = cluster.newest(user, request.script_step)
                cluster.checker.reported(user, newest.sequence, pending)
            carried = cluster.radio.up(request, replies[-1], is_foreign)
            packets += [(cluster, each) for each in carried]
        return replies, packets

    def start_agent(self, user: str) -> WatchedAgent:
        cluster, is_newer = self._cluster, self._version == "other-solver-version"
        boot = next(cluster.schedule.boots)
        return WatchedAgent(user, boot, cluster.schedule, cluster.checker, is_newer)

    def _set_live(self, is_live: bool) -> None:
        for cluster in self._clusters:
            cluster.checker.is_host_live[self._name] = is_live

    def _catch_up(self) -> None:
        backlog, self._backlog = self._backlog or [], None
        for call in backlog:
            call()
