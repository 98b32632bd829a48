"""How a live run's devices cache: the options for it, and the popularity that devices are told."""

import threading
from collections import Counter, deque
from collections.abc import Iterable
from typing import Annotated, Any

from ...agents.device_plan import POPULAR_FILES
from ...agents.policies.tuning import Tuning
from ...agents.policy import CacheTerms
from ...common.config import convert
from ...common.options import Option, Options, no_effect
from ...inputs.limits import upload_amount
from ...planner import Settings
from ..serving.options import USUAL_PRICES, PrefetchPrice, TransferPrice, UploadLimit

_FEWEST_REQUESTS = 500
"""Shares are taken of at least this many requests, so that the first few make no file a hit."""


class Caching(Options, frozen=True, kw_only=True):
    """The options of a live run on how its devices cache."""

    caching: Annotated[
        str, Option("The policy: plan, adaptive, a rule such as lru, or a class of your own.")
    ] = "plan"
    prefetch_price: PrefetchPrice = USUAL_PRICES.prefetch
    transfer_price: TransferPrice = USUAL_PRICES.transfer
    upload_limit: UploadLimit = None
    tuning: Annotated[
        dict[str, Any] | None,
        Option("Settings of adaptive: eagerness, pools, repeats, rule."),
    ] = None

    _clashes = (
        no_effect("unless caching is 'adaptive'", "tuning", unless=("caching=adaptive",)),
        no_effect(
            "unless caching is 'adaptive' or your own",
            *("prefetch_price", "transfer_price"),
            unless=("caching=adaptive", "own policy"),
        ),
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        upload_amount(self.upload_limit, None, "upload_limit")

    @property
    def adaptive_tuning(self) -> Tuning:
        return convert(self.tuning or {}, Tuning)

    def cache_terms(self, settings: Settings) -> CacheTerms:
        return CacheTerms(
            capacity=settings.cache_size,
            slots=settings.cache_size,
            upload_limit=upload_amount(self.upload_limit, None, "upload_limit"),
            prefetch_price=self.prefetch_price,
            transfer_price=self.transfer_price,
            seed=settings.seed,
            cluster="",
        )


class RecentRequests:
    """The last requests in all of a run's clusters, as the service that sends the files logs them.

    Their shares are the popularity that goes to devices. Any thread may use it.
    """

    def __init__(self, files: Iterable[str] = ()) -> None:
        self._files = deque(files)
        self._counts = Counter(self._files)
        self._lock = threading.Lock()

    @property
    def files(self) -> list[str]:
        with self._lock:
            return list(self._files)

    def add(self, files: Iterable[str]) -> list[float]:
        """Log some requests, and return the share that each one's file then had."""
        shares = []
        with self._lock:
            for file in files:
                self._files.append(file)
                self._counts[file] += 1
                if len(self._files) > POPULAR_FILES:
                    oldest = self._files.popleft()
                    self._counts[oldest] -= 1
                    if not self._counts[oldest]:
                        del self._counts[oldest]
                shares.append(self._counts[file] / max(len(self._files), _FEWEST_REQUESTS))
        return shares

    def shares(self) -> dict[str, float]:
        with self._lock:
            total = max(len(self._files), _FEWEST_REQUESTS)
            return {file: count / total for file, count in self._counts.items()}
