"""Arithmetic that gives the same bits on every processor.

NumPy's `exp` and `log` change with the vector instructions at hand, and a BLAS product with its
threads. A resumed run fits its estimator again and must reach the same digest.
"""

import numpy as np
from numpy.typing import ArrayLike

from ...planner.arrays import Floats

_LN_2 = 0.6931471805599453


def log(values: ArrayLike) -> Floats:
    """The natural logarithm of positive numbers, to within 1e-5."""
    mantissa, exponent = np.frexp(np.asarray(values, dtype=np.float64))
    centre = np.sqrt(0.5)
    ratio = (mantissa - centre) / (mantissa + centre)
    square = ratio * ratio
    logs: Floats = ratio * (2 + square * (2 / 3 + square * 0.4)) + (exponent - 0.5) * _LN_2
    return logs


def exp(values: ArrayLike) -> Floats:
    """The exponential, to within a factor of 1 + 1e-5."""
    values = np.asarray(values, dtype=np.float64)
    doublings = np.rint(values / _LN_2)
    rest = values - doublings * _LN_2
    series = 1 + rest * (1 + rest * (1 / 2 + rest * (1 / 6 + rest * (1 / 24 + rest / 120))))
    powers: Floats = np.ldexp(series, doublings.astype(np.int32))
    return powers


def halved(times: ArrayLike) -> Floats:
    """The share that is left after each of these numbers of half-lives."""
    return exp(-_LN_2 * np.asarray(times, dtype=np.float64))


def on_grid(values: Floats, bits: int, out: Floats | None = None) -> Floats:
    """Round to the nearest multiples of 2**-bits.

    Sums of products of such numbers are exact while they fit in 53 bits, so BLAS may take them in
    any order.
    """
    rounded: Floats = np.multiply(values, 1 << bits, out=out)
    np.rint(rounded, out=rounded)
    rounded *= 1 / (1 << bits)
    return rounded
