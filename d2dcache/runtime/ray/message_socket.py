"""Messages between the program and its supervisor, over a socket pair that only those two hold."""

import pickle
import select
import socket
import threading
from typing import Any

_BUFFER_BYTES = 2**22
_LONGEST_WAIT_S = 3600


class MessageSocket:
    """One end of a socket pair, which sends and receives pickled objects.

    It acts as the pickler's file, so that large bytes pass without a copy of their own.
    `multiprocessing.Connection` takes two to four times as long for a large message.
    """

    def __init__(self, end: socket.socket) -> None:
        end.setblocking(True)
        end.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _BUFFER_BYTES)
        self.write = end.sendall
        self._end = end
        self._sending = threading.Lock()
        self._incoming = select.poll()
        self._incoming.register(end, select.POLLIN)

    def send(self, message: object, *packed: bytes) -> None:
        """Send a message, and then any that are pickled already."""
        with self._sending:
            pickle.dump(message, self, protocol=5)
            for each in packed:
                self.write(each)

    def has_message(self, timeout: float) -> bool:
        """Wait up to `timeout` seconds, and say whether a message came or the other end closed."""
        return bool(self._incoming.poll(1000 * min(max(timeout, 0), _LONGEST_WAIT_S)))

    def receive(self) -> Any:
        """The next message. Raises ConnectionError or EOFError if the other end has closed."""
        return pickle.load(self)

    def readinto(self, buffer: Any) -> int:
        rest = memoryview(buffer)
        while rest:
            if not (count := self._end.recv_into(rest, 0, socket.MSG_WAITALL)):
                raise EOFError
            rest = rest[count:]
        return len(buffer)

    def read(self, count: int) -> bytes:
        start = self._end.recv(count, socket.MSG_WAITALL)
        if len(start) == count:
            return start
        self.readinto(rest := bytearray(count - len(start)))
        return start + rest

    def readline(self) -> bytes:
        raise pickle.UnpicklingError("protocol 5 has no lines")
