"""Student-t 95% confidence intervals over independent samples."""

import math
from typing import NamedTuple

import numpy as np
from msgspec import Struct
from numpy.typing import ArrayLike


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


class Estimated(Struct, frozen=True):
    """A figure and its 95% interval. With one user to score the ends are NaN, or null in JSON."""

    value: float
    low: float
    high: float

    @classmethod
    def of(cls, interval: Interval) -> "Estimated":
        """Take an interval's ends. The lower stops at 0, since these figures cannot be negative."""
        return cls(interval.value, 0.0 if interval.low < 0 else interval.low, interval.high)

    def interval_text(self) -> str:
        return "" if math.isnan(self.low) else f" (95% interval {self.low:.2f} to {self.high:.2f})"
