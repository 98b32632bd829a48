"""Several threads that each wait for their own part of what comes from one source."""

import threading
import time
from collections.abc import Callable

_LONGEST_READ_SECONDS = 0.1
"""The reading thread cannot be woken, so it looks up this often to see if it should give up."""


class SharedReader:
    """Lets one waiting thread at a time read the source for all, while the others sleep.

    There is no background thread. A program with one thread simply reads for itself, so it stays
    deterministic and can run on a simulated clock.

    `read` waits at most the given seconds for the source, and stores what came where the waiting
    threads look for it. It is called without `lock`, and takes that lock to store.
    """

    def __init__(
        self, read: Callable[[float], object], clock: Callable[[], float] = time.monotonic
    ) -> None:
        self.lock = threading.Condition()
        """Guards what `read` stores. Notify it to make the sleeping threads look again."""
        self._read = read
        self._clock = clock
        self._is_reading = False

    def wait_until(self, has_arrived: Callable[[], object], timeout_seconds: float) -> bool:
        """Wait for `has_arrived` to come true, and return whether it did so in time.

        The caller must not hold `lock`; `has_arrived` is called with it. A time-out of 0 takes in
        what has come already.
        """
        deadline, has_looked = self._clock() + timeout_seconds, False
        while True:
            with self.lock:
                if has_arrived():
                    return True
                seconds = max(0.0, deadline - self._clock())
                if has_looked and not seconds:
                    return False
                has_looked = True
                if self._is_reading:
                    self.lock.wait(min(seconds, threading.TIMEOUT_MAX))
                    continue
                self._is_reading = True
            try:
                self._read(min(seconds, _LONGEST_READ_SECONDS))
            finally:
                with self.lock:
                    self._is_reading = False
                    self.lock.notify_all()
