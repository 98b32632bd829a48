"""All that the runtime asks of a backend: named actors, calls to them, and a way to crash them."""

import threading
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple, Protocol


class Handler(Protocol):
    """An actor as its backend sees it: an object that answers requests, one at a time."""

    def handle(self, request: Any, /) -> Any: ...


class Transport(Protocol):
    """One caller's connection to the actors."""

    def start(self, actor: str, request: object, tag: int) -> None:
        """Begin a call. An actor takes one caller's calls in order, and may take one twice."""

    def finished(self, timeout: float) -> Sequence[tuple[int, Any]]:
        """Wait up to `timeout` seconds for a call to end, and return all that have ended.

        Each is given as its tag and its reply. The reply of a call that was lost is None.
        """

    def crash(self, actor: str) -> None:
        """Crash an actor after the calls already begun. It loses its state and is built afresh."""


Build = Callable[[Transport], Handler]
"""Makes an actor, given its own transport to the others. It must pickle."""


class LostNode(NamedTuple):
    name: str
    address: str
    unix_time: float
    """When it was found to be lost."""


class Backend(Transport, Protocol):
    """The driver's transport, which also launches and stops the actors.

    Any threads may use it at once, provided that only one at a time waits in `finished`.
    """

    @property
    def lost_nodes(self) -> Sequence[LostNode]:
        """The nodes that `finished` has found to be lost, in order."""

    def launch(self, actors: Mapping[str, Build]) -> None:
        """Start these actors, and wait until all are built. Raises RunError if one cannot be.

        A referee alone is not waited for: calls to it wait instead, and are lost if it fails.
        """

    def stop(self, actors: Iterable[str]) -> None:
        """End these actors. Any later call to one of them is lost, whoever makes it."""


class LocalBackend:
    """A backend whose actors are plain objects in this process.

    A call runs in the caller's thread, inside `start`. Only one runs at a time, but an actor that
    waits in `finished` lets other threads call other actors meanwhile.
    """

    lost_nodes = ()

    def __init__(self, shared: "LocalBackend | None" = None) -> None:
        self._builds: dict[str, Build] = shared._builds if shared else {}
        self._actors: dict[str, Handler] = shared._actors if shared else {}
        self._turn: threading.Condition = shared._turn if shared else threading.Condition()
        self._replies: list[tuple[int, Any]] = []

    def launch(self, actors: Mapping[str, Build]) -> None:
        self._builds.update(actors)
        for actor in actors:
            self.crash(actor)

    def stop(self, actors: Iterable[str]) -> None:
        for actor in actors:
            del self._builds[actor], self._actors[actor]

    def start(self, actor: str, request: object, tag: int) -> None:
        with self._turn:
            handler = self._actors.get(actor)  # As on Ray, a call to a stopped actor is lost.
            reply = handler.handle(request) if handler else None
            self._replies.append((tag, reply))
            self._turn.notify_all()

    def finished(self, timeout: float) -> list[tuple[int, Any]]:
        with self._turn:
            if timeout:
                self._turn.wait_for(lambda: self._replies, timeout)
            replies, self._replies = self._replies, []
        return replies

    def crash(self, actor: str) -> None:
        with self._turn:
            self._actors[actor] = self._builds[actor](LocalBackend(self))
