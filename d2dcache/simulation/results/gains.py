"""What the plan gained over the best baseline, on the objective that the run planned for."""

import math
from array import array
from collections.abc import Callable, Sequence

import numpy as np

from ...planner import Settings
from ...planner.arrays import Floats
from ...planner.objectives import NEGLIGIBLE, best_rival, metric_of
from .epochs import PLAN, EpochResult
from .summary import Bin, ClusterGain, EpochSummary, Gain, RunResult, Spread

EFFICIENCY = "energy_efficiency_bits_per_j"
_WORST_NAMED = 5
_MOST_BINS = 12

Scored = EpochResult | EpochSummary | RunResult


def measure(metric: str, epochs: Sequence[Scored]) -> dict[str, float]:
    """The mean of a metric over these epochs, for the plan and each baseline.

    Every epoch must have a plan. Efficiency is mean throughput over mean power, and may be
    infinite.
    """
    if metric == EFFICIENCY:
        power = measure("power_w", epochs)
        return {
            design: rate / power[design] if power[design] else math.inf if rate else 0.0
            for design, rate in measure("throughput_bps", epochs).items()
        }
    sums: dict[str, float] = {}
    for epoch in epochs:
        for design, metrics in (PLAN, epoch.metrics), *epoch.baselines.items():
            value = epoch.utility[design] if metric == "utility" else getattr(metrics, metric)
            sums[design] = sums.get(design, 0.0) + value / len(epochs)
    return sums


class Gains:
    """Compares the plan with the best baseline. It keeps just one number for each cluster."""

    def __init__(self, settings: Settings) -> None:
        self._metric = metric_of(settings.objective)
        self._solver = settings.solver
        self._by_cluster = array("d")

    def add(self, cluster: Sequence[EpochResult]) -> None:
        self._by_cluster.append(self._compare(cluster)[1])

    def overall(self, mean: EpochSummary) -> Gain | None:
        """The gain of the whole run, from its mean epoch. None if no epoch was committed."""
        rival, relative = self._compare([mean])
        if not rival:
            return None
        finite = relative if math.isfinite(relative) else None
        return Gain(self._metric, rival, finite, ahead=relative >= NEGLIGIBLE)

    def spread(self, name_of: Callable[[int], str]) -> Spread | None:
        """How the gain varies among clusters. None unless two or more have a finite gain."""
        everyone = np.frombuffer(self._by_cluster)
        clusters = np.flatnonzero(np.isfinite(everyone))
        if len(clusters) < 2:
            return None
        gains = everyone[clusters]
        worst = np.argsort(gains, kind="stable")[:_WORST_NAMED].tolist()
        return Spread(
            clusters=len(gains),
            ahead=int(np.count_nonzero(gains >= NEGLIGIBLE)),
            behind=int(np.count_nonzero(gains <= -NEGLIGIBLE)),
            median=float(np.median(gains)),
            highest=float(gains.max()),
            worst=[ClusterGain(name_of(int(clusters[each])), float(gains[each])) for each in worst],
            bins=_bins(gains),
        )

    def _compare(self, epochs: Sequence[EpochResult | EpochSummary]) -> tuple[str, float]:
        """The best baseline, and by what share of its figure the plan is better."""
        values = measure(self._metric, [epoch for epoch in epochs if epoch.committed])
        if not values:
            return "", math.nan
        planned = values.pop(PLAN)
        values.pop(self._solver, None)
        rival = best_rival(self._metric, values)
        sign = -1 if self._metric == "power_w" else 1
        planned, best = sign * planned, sign * values[rival]
        if math.isclose(planned, best):
            return rival, 0.0
        if math.isinf(best):
            return rival, -1.0
        return rival, (planned - best) / abs(best) if best else math.copysign(math.inf, planned)


def _bins(gains: Floats) -> list[Bin]:
    """Count the gains in a histogram whose bins have a round width, and an edge at zero."""
    least = max(float(np.ptp(gains)) / (_MOST_BINS - 1), 0.001)
    decade = 10.0 ** math.floor(math.log10(least))
    width = next(step * decade for step in (1, 2, 5, 10) if step * decade >= least)
    places = np.floor(gains / width).astype(np.int64)
    first = int(places.min())
    return [
        Bin(round(place * width, 3), round((place + 1) * width, 3), count)
        for place, count in enumerate(np.bincount(places - first).tolist(), first)
    ]
