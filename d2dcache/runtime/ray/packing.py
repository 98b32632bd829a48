"""Requests and replies cross Ray as plain bytes, which it neither inspects nor pickles again."""

import pickle
import traceback
from typing import Any, NamedTuple

from ...common.errors import RunError
from ..transport import Handler, Transport


class _RaisedError(NamedTuple):
    """The reply of a handler that raised an exception."""

    error: Exception


def answer(handler: Handler, request: bytes) -> bytes:
    """Handle a pickled request, and pickle the reply, or the exception for the caller to raise."""
    try:
        return pickle.dumps(handler.handle(pickle.loads(request)), protocol=5)
    except Exception as error:
        trace = traceback.format_exc()
        error.add_note(f"In an actor:\n{trace}")
        try:
            pickle.loads(packed := pickle.dumps(_RaisedError(error)))
        except Exception:
            return pickle.dumps(_RaisedError(RunError(f"an actor failed:\n{trace}")))
        return packed


class PackingTransport:
    """A transport of objects, over one of bytes, which may have unpacked its replies itself."""

    def __init__(self, calls: Transport, is_unpacked: bool = False) -> None:
        self._is_unpacked = is_unpacked
        self._calls = calls
        self._ended: list[tuple[int, Any]] = []

    def start(self, actor: str, request: object, tag: int) -> None:
        self._calls.start(actor, pickle.dumps(request, protocol=5), tag)

    def finished(self, timeout: float) -> list[tuple[int, Any]]:
        """Wait for replies. If a handler raised, raise that, and keep the others for next time."""
        for tag, reply in self._calls.finished(0 if self._ended else timeout):
            self._ended.append((tag, reply if self._is_unpacked else reply and pickle.loads(reply)))
        for index, (_, reply) in enumerate(self._ended):
            if isinstance(reply, _RaisedError):
                del self._ended[index]
                raise reply.error
        replies, self._ended = self._ended, []
        return replies

    def crash(self, actor: str) -> None:
        self._calls.crash(actor)
