"""Adaptive Gauss-Kronrod integration, because importing SciPy's takes longer than a small plan.

Link probabilities are rounded to ten decimals and enter digests, and the integral is not always
that accurate. So the rule, the error estimate and the tolerances must stay those of QUADPACK, which
`scipy.integrate.quad` uses: a more exact integral would change stored runs.
"""

import math
from collections.abc import Callable, Sequence
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from .arrays import Floats

_ABSOLUTE_ERROR = 1e-12
_RELATIVE_ERROR = 1.49e-8
_MOST_PARTS = 200
_KRONROD_NODES = (
    *(0.2943928627014602, 0.5627571346686047, 0.7808177265864169),
    *(0.9301574913557082, 0.9956571630258081),
)
"""With their negatives and 0, those that the 21-point rule adds to Gauss's 10."""


class _Subinterval(NamedTuple):
    error: float
    value: float
    start: float
    end: float


def integrate(function: Callable[[float], float], edges: Sequence[float]) -> float:
    """From the first edge to the last. The function need not be smooth at an edge."""
    parts = [_subinterval(function, start, end) for start, end in pairwise(edges)]
    while True:
        total = math.fsum(part.value for part in parts)
        allowed = max(_ABSOLUTE_ERROR, _RELATIVE_ERROR * abs(total))
        if sum(part.error for part in parts) <= allowed or len(parts) == _MOST_PARTS:
            return total
        parts.remove(worst := max(parts))
        middle = (worst.start + worst.end) / 2
        parts += [
            _subinterval(function, worst.start, middle),
            _subinterval(function, middle, worst.end),
        ]


def _subinterval(function: Callable[[float], float], start: float, end: float) -> _Subinterval:
    nodes, kronrod, gauss = _rule()
    middle, half = (start + end) / 2, (end - start) / 2
    values = np.array([function(node) for node in (middle + half * nodes).tolist()])
    fine, coarse = math.fsum(kronrod * values), math.fsum(gauss * values[: len(gauss)])
    spread = math.fsum(kronrod * np.abs(values - fine / 2))
    error = spread and spread * min(1.0, 200 * abs(fine - coarse) / spread) ** 1.5
    return _Subinterval(half * error, half * fine, start, end)


@cache
def _rule() -> tuple[Floats, Floats, Floats]:
    """The nodes on [-1, 1], Gauss's first; the weights for all; the weights for Gauss's alone."""
    gauss_nodes, gauss = legendre.leggauss(10)
    nodes = np.array([*gauss_nodes, 0.0, *_KRONROD_NODES, *(-node for node in _KRONROD_NODES)])
    # Exact for Legendre's polynomials, of which all but the first integrate to zero.
    kronrod = np.linalg.solve(legendre.legvander(nodes, 20).T, [2.0] + [0.0] * 20)
    return nodes, np.asarray(kronrod, np.float64), gauss
