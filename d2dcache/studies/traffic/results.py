"""What the replay found. The fields are the keys under `traffic` in a backtest's JSON."""

from msgspec import Struct

from ...common.intervals import Estimated

ADAPTIVE = "adaptive"


class ReplayedPolicy(Struct, frozen=True):
    """One policy's totals, divided by the number of requests. With sizes they are in bytes."""

    hit_rate: float
    prefetches: float
    downloads: float
    """Misses and prefetches: all that the base station sends. With no caches it is 1."""
    cost: float
    """Misses, plus prefetches and transfers at their prices."""
    hit_rate_over_time: list[float | None]
    """The hit rate in each period of `Traffic.period_ends_s`, or None where nobody asked."""
    own_hit_rate: float = 0.0
    """The part of `hit_rate` that the asker's own cache met."""
    transfers: float = 0.0
    """Files sent between devices: neighbours' hits, and passes."""
    messages: float | None = None
    """The number of messages between devices for each request, with sizes too. It is None for a
    policy that devices do not run."""

    def cost_at(self, prefetch_price: float, transfer_price: float) -> float:
        """The cost at other prices, had the policy acted just as it did."""
        priced = prefetch_price * self.prefetches + transfer_price * self.transfers
        return 1 - self.hit_rate + priced


class TrafficVerdict(Struct, frozen=True):
    """The comparison of `adaptive` with the rule that costs least."""

    rival: str
    ratio: Estimated
    """The cost of `adaptive` over the rival's, paired user by user."""
    ahead: bool
    """Whether the ratio's whole interval is below 1."""
    break_even_price: float | None
    """The prefetch price at which the prefetches of `adaptive` would use up its lead. It is 0 if
    there would be no lead even with free prefetches, and None if it made none."""
    users_worse_off: int
    """How many users have a lower hit rate than under the rival."""
    break_even_transfer_price: float | None = None
    """The transfer price up to which `adaptive` costs less than every rule.

    It is 0 if there is no lead at any price, and None if no price is high enough to end the lead.
    """


class Uploads(Struct, frozen=True):
    """What one device sent to its neighbours in the whole replay, in files or in bytes."""

    busiest: float
    mean: float


class Traffic(Struct, frozen=True, kw_only=True):
    policies: dict[str, ReplayedPolicy]
    fewest_downloads: float
    """Belady's bound on `downloads`: no policy can send less."""
    verdict: TrafficVerdict
    uploads: dict[str, Uploads] = {}
    """The uploads under `adaptive` and under its rival."""
    prefetch_price: float
    transfer_price: float = 0.0
    plans: int
    requests: int
    users: int
    repeat_share: float = 0.0
    """The share of the requests for a file that their user had asked for at any earlier time."""
    period_ends_s: list[float]
    """The ends of some equal periods, counted from the cut."""
    rehearsed: dict[str, dict[str, object]]
    """The tuning that the rehearsal chose, for each policy that devices run."""
