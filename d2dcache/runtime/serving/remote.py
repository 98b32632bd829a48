"""Carries out the player's steps on caches that live in their users' own hosts.

The policies advance side by side, so that one call to a host carries the steps of all. A device
that has not answered within a round is *overdue*: it counts as silent, and is not called again,
until its answer has come. So a stalled device costs one wait, and no calls pile up for it.
"""

import itertools
import math
import os
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from ...agents.cache import DeviceCache, DevicePast
from ...agents.cache_group import Step, Steps
from ...agents.policy import CacheTerms
from ..host_calls import Clock
from ..transport import Transport
from .hosted import CacheCall, CacheTrouble, decoded, encoded

_FOR_THE_OWN_USER = (DeviceCache.ask, DeviceCache.receive, DeviceCache.files)

_tags = itertools.count()
"""The calls' tags. They are one series, since a late reply may outlive its `RemoteCaches`."""

StepsByUser = dict[str, list[tuple[int, Step]]]


class CachesLostError(Exception):
    """A host has crashed, or a call to it was lost, so its caches may have missed a step."""


class RemoteCaches:
    """One cluster's caches, each in a host of its own."""

    requests_at_once: float = 1
    """The policies meet each request together, since their calls then go to the same hosts."""

    def __init__(
        self,
        terms: CacheTerms,
        transport: Transport,
        clock: Clock,
        round_seconds: float,
        past_after_crash: Callable[[str], DevicePast] | None,
    ) -> None:
        """With `past_after_crash`, a crashed device starts again, and a user waits for its own
        device however long that is stalled. Without it, any loss raises `CachesLostError`."""
        self._terms, self._transport, self._clock = terms, transport, clock
        self._round_seconds, self._past_after_crash = round_seconds, past_after_crash
        self._id = os.urandom(8)
        self._hosts: dict[str, str] = {}
        self._unstarted: dict[str, DevicePast] = {}
        """The users who are to get new caches with the next call to their hosts."""
        self._overdue: dict[int, str] = {}
        """The user of each overdue call, by its tag."""

    def start(self, user: str, host: str, past: DevicePast) -> None:
        self.stop(user)
        self._hosts[user], self._unstarted[user] = host, past

    def stop(self, user: str) -> None:
        self._hosts.pop(user, None)
        self._unstarted.pop(user, None)
        self._overdue = {tag: other for tag, other in self._overdue.items() if other != user}

    def play(self, works: Sequence[Steps[Any]]) -> list[Any]:
        """Carry out each policy's work to its end, and return the results."""
        results: list[Any] = [None] * len(works)
        replies: dict[int, Any] = dict.fromkeys(range(len(works)))
        while replies:
            steps = {}
            for number, reply in replies.items():
                try:
                    steps[number] = works[number].send(reply)
                except StopIteration as end:
                    results[number] = end.value
            heard = self._exchange(_by_user(steps)) if steps else {}
            replies = {
                number: _joined(step, heard.get(number, {})) for number, step in steps.items()
            }
        return results

    def _exchange(self, steps: StepsByUser) -> dict[int, dict[str, Any]]:
        """Have each user take its steps. Returns the replies by policy, and then by user."""
        answers = self._call(steps)
        crashed = [user for user in answers if answers[user] is CacheTrouble.NO_CACHES]
        if crashed and self._past_after_crash:
            self._unstarted |= {user: self._past_after_crash(user) for user in crashed}
            answers |= self._call({user: steps[user] for user in crashed})
        heard: dict[int, dict[str, Any]] = defaultdict(dict)
        for user, answer in sorted(answers.items()):
            if isinstance(answer, list):
                for (number, _), reply in zip(steps[user], answer, strict=True):
                    heard[number][user] = decoded(reply)
            elif not self._past_after_crash:
                raise CachesLostError
        return heard

    def _call(self, steps: StepsByUser) -> dict[str, Any]:
        """Call these users' hosts at once. Returns the answers that come in time, by user."""
        is_own = any(step[0] in _FOR_THE_OWN_USER for each in steps.values() for _, step in each)
        is_patient = is_own and self._past_after_crash is not None
        answers: dict[str, Any] = {}
        awaited: dict[int, str] = {}
        if self._overdue and not is_patient:
            self._listen(0, awaited, answers)
        for user, own in steps.items():
            if is_patient or user not in self._overdue.values():
                tag, past = next(_tags), self._unstarted.get(user)
                start = None if past is None else (self._terms, past)
                awaited[tag] = user
                call = CacheCall((self._id, tag), user, start, own)
                self._transport.start(self._hosts[user], call, tag)
        deadline = math.inf if is_patient else self._clock() + self._round_seconds
        while awaited and (wait := deadline - self._clock()) > 0:
            self._listen(min(wait, self._round_seconds), awaited, answers)
        self._overdue |= awaited
        return answers

    def _listen(self, seconds: float, awaited: dict[int, str], answers: dict[str, Any]) -> None:
        """Move the calls that end within this time from `awaited` to `answers`."""
        for tag, answer in self._transport.finished(seconds):
            self._overdue.pop(tag, None)
            if (user := awaited.pop(tag, None)) is not None:
                answers[user] = answer
                if isinstance(answer, list):
                    self._unstarted.pop(user, None)


def _by_user(steps: Mapping[int, Step]) -> StepsByUser:
    """Split each policy's step into one for each of its users, with its message encoded."""
    split: StepsByUser = defaultdict(list)
    for number, (method, to, arguments) in steps.items():
        arguments = (*map(encoded, arguments[:1]), *arguments[1:])
        if isinstance(to, str):
            split[to].append((number, (method, to, arguments)))
        elif isinstance(to, dict):
            for user, own in to.items():
                split[user].append((number, (method, user, own)))
        else:
            for user in sorted(to):
                split[user].append((number, (method, frozenset([user]), arguments)))
    return split


def _joined(step: Step, replies: Mapping[str, Any]) -> Any:
    """The reply to a step, from those of its users who have answered."""
    _, to, _ = step
    if isinstance(to, str):
        return replies.get(to)
    if isinstance(to, dict):
        return {user: replies[user] for user in to if user in replies}
    return [message for messages in replies.values() for message in messages or ()]
