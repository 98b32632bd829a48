"""What a backtest found. The fields are the keys of its JSON."""

import math

from msgspec import Struct, structs

from ...agents.totals import Prices, TrafficTotals
from ...common.intervals import Estimated
from ...demand.sizes import Sizing
from ...simulation.results.traffic import PolicyTraffic
from .settings import BacktestSettings


class PolicyFigures(PolicyTraffic, frozen=True, kw_only=True):
    """One policy's traffic. Its periods are those of `Traffic.period_ends_s`."""

    cost_over_alone: Estimated
    """The policy's cost over that of `alone`, paired cluster by cluster."""
    throughput_bps: float
    """The paper's throughput of a cluster, from where the requests were met. Like the power, it
    leaves out prefetches and passes."""
    power_w: float
    energy_efficiency_bits_per_j: float

    def cost_at(self, prefetch_price: float, transfer_price: float) -> float:
        """The cost at other prices, had the policy acted just as it did."""
        totals = TrafficTotals(
            downloads=self.downloads, prefetches=self.prefetches, transfers=self.transfers
        )
        return totals.cost(Prices(prefetch_price, transfer_price))


class TrafficVerdict(Struct, frozen=True, kw_only=True):
    """The comparison of `adaptive` with the cheapest rule that phones can follow."""

    rival: str
    ratio: Estimated
    """The cost of `adaptive` over the rival's, paired cluster by cluster."""
    ahead: bool
    """Whether the ratio has an interval, and all of it is below 1."""
    users_worse_off: int
    """How many users have a lower hit rate than under the rival."""
    break_even_price: float | None
    """The prefetch price at which the prefetches of `adaptive` would use up its lead. It is 0 if
    there would be no lead even with free prefetches, and None if it made none."""
    break_even_transfer_price: float | None
    """The transfer price up to which `adaptive` costs less than every such rule.

    It is 0 if there is no lead at any price, and None if no price is high enough to end the lead.
    """


class Uploads(Struct, frozen=True):
    """What one device sent to its neighbours in the whole replay, in files or in bytes."""

    busiest: float
    mean: float


class SavingAtSize(Struct, frozen=True):
    """What peers save under `lru` if caches, or clusters, have some size."""

    size: float
    cost_over_alone: Estimated


class Traffic(Struct, frozen=True, kw_only=True):
    """The held-out requests, played in order under every policy."""

    recommended: str
    """The cheapest policy that agents can run, or the simplest rule that ties with it."""
    policies: dict[str, PolicyFigures]
    verdict: TrafficVerdict
    uploads: dict[str, Uploads]
    """The uploads under `adaptive` and under its rival."""
    fewest_downloads: float
    """Belady's bound on `downloads`: no policy can send less."""
    by_cache_size: list[SavingAtSize]
    by_cluster_size: list[SavingAtSize]
    """Here a size is the mean number of active members."""
    coverage: float
    """The share of all held-out requests that were made by users for whom the clusters stand."""
    prefetch_price: float
    transfer_price: float
    plans: int
    requests: int
    users: int
    """How many users made those requests."""
    repeat_share: float
    """The share of the requests for a file that their user had asked for at any earlier time."""
    period_ends_s: list[float]
    """The ends of some equal periods, counted from the cut."""


class TraceUse(Struct, frozen=True, kw_only=True):
    """How a contact trace was used."""

    deadline_s: float
    """How long a request may wait for a neighbour."""
    cut_s: float
    """The time of the trace before which the first plans knew its contacts."""
    pairings: int
    """How often the trace's people were paired with the log's users; 0 if they are the same."""
    mean_link: float
    trust: float
    """The factor on the measured links. Like `mean_link`, a mean over the clusters."""


class BacktestResult(Struct, frozen=True, kw_only=True):
    format_version: int = 2
    traffic: Traffic
    run_command: str
    """The command that tries the recommended policy on agents."""
    split: str
    """The order of the requests: "time", or "random" for a log without times."""
    cut: str | None
    """The first moment that was held out, in ISO 8601. None for a log without times."""
    clusters: int
    files_modelled: int
    """How many files the first plans could use."""
    past_events: int
    held_out_events: int
    contacts: TraceUse | None
    sizes: Sizing | None
    """How files were cut into segments. With it, every hit rate and amount is one of bytes."""
    notes: list[str]
    """How the inputs were read, divided and put together."""
    settings: BacktestSettings

    def rows(self) -> list[dict[str, str | float | None]]:
        """A row for each policy, as in backtest.csv. `pandas.DataFrame` takes them."""
        rows = []
        for name, figures in self.traffic.policies.items():
            row = {"policy": name, **structs.asdict(figures)}
            del row["hit_rate_over_time"]
            ratio = structs.astuple(row.pop("cost_over_alone"))
            for suffix, value in zip(("", "_low", "_high"), ratio, strict=True):
                row[f"cost_over_alone{suffix}"] = None if math.isnan(value) else value
            rows.append(row)
        return rows
