"""What a backtest found. Its fields are the keys of the JSON.

`traffic` has the replay. Every other score is that of *frozen* caches, which are filled for free
from the past and never change.
"""

import math

from msgspec import Struct

from ...common.intervals import Estimated
from ...demand.sizes import Sizing
from ...planner import Metrics
from ..traffic.results import Traffic
from .settings import BacktestSettings


class Verdict(Struct, frozen=True):
    """The comparison of frozen `learned` with the best other frozen policy, on the objective."""

    metric: str
    """The metric compared: a field of `Metrics`, or "utility", which is how much the caches raise
    the objective above that of empty ones."""
    rival: str
    ratio: Estimated
    """The metric of `learned` over the rival's, paired user by user."""
    ahead: bool
    """Whether the whole interval is on the better side of 1, which for power is below it."""


class Shares(Struct, frozen=True):
    """The shares of the held-out requests that each source met."""

    own: float
    neighbour: float
    base_station: float


class Alternative(Struct, frozen=True):
    """What `learned` would have achieved with another objective."""

    metrics: Metrics
    hit_rate_over_selfish: Estimated


class TraceUse(Struct, frozen=True, kw_only=True):
    """How a contact trace was used to plan and score the frozen caches."""

    deadline_s: float
    """How long a request may wait for a neighbour."""
    cut_s: float
    """The time of the trace before which the plans knew its contacts."""
    pairings: int
    """How often the trace's people were paired with the log's users; 0 if they are the same."""
    mean_link: float
    trust: float
    """The factor on the measured links. Like `mean_link`, a mean over the clusters."""
    deadlines_s: list[float]
    hit_rates: dict[str, list[float]]
    """Each policy's hit rate at each of `deadlines_s`, with the same plans."""


class BacktestResult(Struct, frozen=True, kw_only=True):
    format_version: int = 1
    policies: dict[str, Metrics]
    """What each policy achieved on the held-out events, for the mean cluster."""
    intervals: dict[str, dict[str, Estimated]]
    """The figures of `policies` with their intervals, by policy and metric."""
    predicted: dict[str, Metrics]
    """What each policy expected to achieve. `selfish` and `lru` expect the learned preferences."""
    throughput_over_global: dict[str, Estimated]
    """Each policy's throughput divided by that of `global`."""
    verdict: Verdict | None = None
    shares: dict[str, Shares] = {}
    hindsight: float = 1.0
    """A hit rate that no plan could pass, even if it knew the held-out requests."""
    for_hit_rate: Alternative | None = None
    """With the throughput objective, what planning for the hit rate would have given."""
    split: str
    """The split that was used: "time", "per-user", or "random" for a log without times."""
    cut: str | None = None
    """With one cut in time, the first moment that was held out, in ISO 8601."""
    clusters: int
    users_scored: int
    files_modelled: int
    past_events: int
    held_out_events: int
    modelled_share: float
    """The share of the mean user's held-out requests that are for modelled files: the most viewed
    ones of the past, which alone can be planned."""
    unseen_share: float = 0.0
    """The share of those requests that are for files which nobody had asked for."""
    cut_share: float = 0.0
    """The share for files that somebody had asked for, but that the option `files` left out."""
    repeat_share: float
    """The share for a modelled file that the user had watched before the split."""
    contacts: TraceUse | None = None
    """How the contact trace was used, if there was one."""
    sizes: Sizing | None = None
    """How files were cut into segments. With it, every hit rate and share is one of bytes."""
    traffic: Traffic | None = None
    """The held-out requests replayed in order. None without one cut in time."""
    notes: list[str] = []
    """How the inputs were read, divided and put together."""
    digest: str
    """A digest of every frozen cache, by which two backtests can be compared."""
    settings: BacktestSettings

    def rows(self) -> list[dict[str, str | float | None]]:
        """A row for each policy and metric, as in backtest.csv. `pandas.DataFrame` takes it."""
        rows: list[dict[str, str | float | None]] = []
        for policy, metrics in self.intervals.items():
            for metric, each in metrics.items():
                row: dict[str, str | float | None] = {
                    "policy": policy,
                    "metric": metric,
                    "realised": getattr(self.policies[policy], metric),
                    "low": None if math.isnan(each.low) else each.low,
                    "high": None if math.isnan(each.high) else each.high,
                    "predicted": getattr(self.predicted[policy], metric),
                }
                if self.sizes:
                    row["meaning"] = self.sizes.hit_rate if metric == "hit_rate" else None
                rows.append(row)
        return rows


def frozen_name(result: BacktestResult, policy: str) -> str:
    """The name to show for a frozen policy: `frozen-NAME` if the replay has a NAME too."""
    return f"frozen-{policy}" if result.traffic and policy in result.traffic.policies else policy
