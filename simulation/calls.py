"""The one thing that a backend provides: calls to numbered actors, and a way to crash them."""

import time
from collections.abc import Callable, Sequence
from typing import Generic, Protocol, TypeVar

Request = TypeVar("Request", contravariant=True)
Reply = TypeVar("Reply", covariant=True)


class Handler(Protocol[Request, Reply]):
    def handle(self, request: Request, /) -> Reply: ...


class Calls(Protocol[Request, Reply]):
    def __len__(self) -> int:
        """The number of actors."""

    def start(self, actor: int, request: Request, tag: int) -> None:
        """Begin a call. An actor takes its calls in order."""

    def finished(self, timeout: float) -> Sequence[tuple[int, Reply | None]]:
        """Tags and replies of the calls that have ended, waiting for one at most. None if lost."""

    def crash(self, actor: int) -> None:
        """After the calls already begun, the actor loses all that it holds and starts afresh."""


class LocalCalls(Generic[Request, Reply]):
    """Plain objects in this process."""

    def __init__(self, build: Callable[[], Handler[Request, Reply]], count: int) -> None:
        self._build = build
        self._actors = [build() for _ in range(count)]
        self._replies: list[tuple[int, Reply | None]] = []

    def __len__(self) -> int:
        return len(self._actors)

    def start(self, actor: int, request: Request, tag: int) -> None:
        self._replies.append((tag, self._actors[actor].handle(request)))

    def finished(self, timeout: float) -> list[tuple[int, Reply | None]]:
        if not self._replies:
            time.sleep(timeout)
        replies, self._replies = self._replies, []
        return replies

    def crash(self, actor: int) -> None:
        self._actors[actor] = self._build()
