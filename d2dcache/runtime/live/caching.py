"""How a live run's devices cache: the options for it, and the popularity that devices are told."""

import threading
from collections import Counter, deque
from typing import Annotated, Any

from ...agents.adaptive import CacheTerms
from ...agents.device_plan import POPULAR_FILES
from ...agents.policies.tuning import Tuning
from ...common.config import convert
from ...common.options import Option, Options, no_effect

_FEWEST_REQUESTS = 500
"""Shares are taken of at least this many requests, so that the first few make no file a hit."""


class Caching(Options, frozen=True, kw_only=True):
    caching: Annotated[
        str,
        Option(
            "plan: hold the committed plan. adaptive: each device decides what to hold.",
            choices=("plan", "adaptive"),
        ),
    ] = "plan"
    prefetch_price: Annotated[
        float, Option("What a prefetch costs, where a miss costs 1.", low=0, high=1000)
    ] = 0.1
    transfer_price: Annotated[
        float, Option("What a transfer between devices costs.", low=0, high=1000)
    ] = 0.0
    tuning: Annotated[
        dict[str, Any] | None,
        Option("What a backtest's rehearsal chose: its traffic.rehearsed['adaptive']."),
    ] = None

    _clashes = (
        no_effect(
            "unless caching is 'adaptive'",
            *("prefetch_price", "transfer_price", "tuning"),
            beside=("caching=plan",),
        ),
    )

    def cache_terms(self, cache_size: int) -> CacheTerms | None:
        """The terms of the devices' adaptive caches, or None if they only hold the plan."""
        if self.caching == "plan":
            return None
        return CacheTerms(
            capacity=cache_size,
            slots=cache_size,
            prefetch_price=self.prefetch_price,
            transfer_price=self.transfer_price,
            tuning=convert(self.tuning or {}, Tuning),
        )


class RecentRequests:
    """The last requests in all of a run's clusters, as the service that sends the files logs them.

    Their shares are the popularity that goes to devices. Any thread may use it.
    """

    def __init__(self) -> None:
        self._files: deque[str] = deque()
        self._counts: Counter[str] = Counter()
        self._lock = threading.Lock()

    def add(self, file: str) -> None:
        with self._lock:
            self._files.append(file)
            self._counts[file] += 1
            if len(self._files) > POPULAR_FILES:
                oldest = self._files.popleft()
                self._counts[oldest] -= 1
                if not self._counts[oldest]:
                    del self._counts[oldest]

    def share(self, file: str) -> float:
        with self._lock:
            return self._counts[file] / max(len(self._files), _FEWEST_REQUESTS)

    def shares(self) -> dict[str, float]:
        with self._lock:
            total = max(len(self._files), _FEWEST_REQUESTS)
            return {file: count / total for file, count in self._counts.items()}
