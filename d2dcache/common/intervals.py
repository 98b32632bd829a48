"""Student-t 95% confidence intervals over independent samples."""

import math
from typing import NamedTuple

import numpy as np
from msgspec import Struct
from numpy.typing import ArrayLike

TOO_FEW_CLUSTERS = 4
"""So many equal clusters, or fewer, give no interval."""


class Interval(NamedTuple):
    """An estimate and the half-width of its 95% interval, which is NaN for a single sample."""

    value: float
    half_width: float

    @property
    def low(self) -> float:
        return self.value - self.half_width

    @property
    def high(self) -> float:
        return self.value + self.half_width


def mean_interval(samples: ArrayLike) -> Interval:
    """The mean of independent samples, with its interval."""
    values = np.asarray(samples, dtype=np.float64)
    if len(values) < 2:
        return Interval(float(values[0]) if len(values) else math.nan, math.nan)
    # Imported here to keep SciPy out of `--help` and out of workers.
    from scipy.special import stdtrit

    standard_error = values.std(ddof=1) / math.sqrt(len(values))
    return Interval(float(values.mean()), float(stdtrit(len(values) - 1, 0.975) * standard_error))


def ratio_interval(numerators: ArrayLike, denominators: ArrayLike) -> Interval:
    """The ratio of the means of paired samples, by the delta method. NaN if it divides by zero."""
    above = np.asarray(numerators, dtype=np.float64)
    below = np.asarray(denominators, dtype=np.float64)
    if below.sum() == 0:
        return Interval(math.nan, math.nan)
    ratio = float(above.sum() / below.sum())
    return Interval(ratio, mean_interval((above - ratio * below) / below.mean()).half_width)


def clustered_ratio_interval(numerators: ArrayLike, denominators: ArrayLike) -> Interval:
    """The ratio of two sums over independent clusters, which may differ greatly in size.

    The delta method is too sure where a few clusters make most of the sums. So the spread is that
    of leaving out each cluster in turn (the jackknife), and unequal clusters count as fewer equal
    ones (Kish's effective size). If those are too few, the half-width is NaN.
    """
    from scipy.special import stdtrit

    above = np.asarray(numerators, dtype=np.float64)
    below = np.asarray(denominators, dtype=np.float64)
    if not below.any():
        return Interval(math.nan, math.nan)
    ratio = math.fsum(above) / math.fsum(below)
    clusters = math.fsum(below) ** 2 / math.fsum(below * below)
    if clusters <= TOO_FEW_CLUSTERS + 1e-9:
        return Interval(ratio, math.nan)
    shifts = (above - ratio * below) / (math.fsum(below) - below)
    variance = math.fsum(shifts * shifts) * (len(below) - 1) / len(below)
    return Interval(ratio, float(stdtrit(clusters - 1, 0.975)) * math.sqrt(variance))


class Estimated(Struct, frozen=True):
    """A figure and its 95% interval. Without one the ends are NaN, or null in JSON."""

    value: float
    low: float
    high: float

    @classmethod
    def of(cls, interval: Interval) -> "Estimated":
        """Take an interval's ends. The lower stops at 0, since these figures cannot be negative."""
        figures = interval.value, 0.0 if interval.low < 0 else interval.low, interval.high
        # NaN equals only the very same object, and equal results must compare equal.
        return cls(*(math.nan if math.isnan(each) else each for each in figures))

    def interval_text(self) -> str:
        return "" if math.isnan(self.low) else f" (95% interval {self.low:.2f} to {self.high:.2f})"
