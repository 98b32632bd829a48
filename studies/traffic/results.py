"""What the replay found. The fields are the keys under `traffic` in a backtest's JSON."""

from msgspec import Struct

from ..intervals import Estimated


class PolicyTraffic(Struct, frozen=True):
    """Totals over all replayed requests, for each request. With sizes they are in bytes."""

    hit_rate: float
    prefetches: float
    downloads: float
    """Misses and prefetches: all that the base station sends. With no caches it is 1."""
    cost: float
    """Misses, and prefetches at their price."""
    hit_rate_over_time: list[float | None]
    """In each of `Traffic.period_ends_s`; None where nobody asked."""


class TrafficVerdict(Struct, frozen=True):
    """`adaptive` against the rule that costs least."""

    rival: str
    ratio: Estimated
    """Of the costs, paired user by user."""
    ahead: bool
    """Whether the whole interval is below 1."""
    break_even_price: float | None
    """The price at which its prefetches would use up its lead; None if it made none."""
    users_worse_off: int
    """Those whose own hit rate is lower than under the rival."""


class Traffic(Struct, frozen=True, kw_only=True):
    policies: dict[str, PolicyTraffic]
    fewest_downloads: float
    """Belady's bound: no policy can send less."""
    verdict: TrafficVerdict
    prefetch_price: float
    plans: int
    requests: int
    users: int
    period_ends_s: list[float]
    """From the cut."""
    rehearsed: dict[str, dict[str, object]]
    """What the rehearsal chose for each adaptive policy: its tuning, or a `rule`."""
