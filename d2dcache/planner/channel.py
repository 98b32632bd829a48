"""The radio channel: rates, powers, and the chance that a device-to-device (D2D) link works.

It follows Sec. III-D and V-A of the paper, whose three cases of links are listed in docs/model.md.
"""

import math
from collections.abc import Callable, Sequence
from functools import cache, lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from msgspec import Struct
from numpy.polynomial import legendre

from ..common.errors import InputError, require_range
from .arrays import Floats, as_array
from .objectives import Utilities

SPEED_OF_LIGHT_M_PER_S = 3e8

_ABSOLUTE_ERROR = 1e-12
_RELATIVE_ERROR = 1.49e-8
_MOST_PARTS = 200
_KRONROD_NODES = (
    *(0.2943928627014602, 0.5627571346686047, 0.7808177265864169),
    *(0.9301574913557082, 0.9956571630258081),
)
"""The nodes that, with their negatives and 0, extend Gauss's 10-point rule to Kronrod's 21."""


class Channel(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """The radio's physical constants. The defaults are the paper's; docs/model.md explains each."""

    carrier_hz: float = 2e9
    breakpoint_m: float = 10.0
    path_loss_exponent: float = 3.68
    shadowing_db: float = 8.0
    noise_dbm_per_hz: float = -174.0
    min_snr_db: float = 5.0
    d2d_bandwidth_hz: float = 20e6
    base_station_bandwidth_hz: float = 200e3
    base_station_power_dbm: float = 26.0
    own_rate_factor: float = 2.0
    own_power_w: float = 0.0
    reuse_factor: int = 16

    def __post_init__(self) -> None:
        require_range("carrier_hz", self.carrier_hz, 1, 10**13)
        require_range("breakpoint_m", self.breakpoint_m, 0.001, 10**5)
        require_range("path_loss_exponent", self.path_loss_exponent, 1, 10)
        require_range("shadowing_db", self.shadowing_db, 0, 30)
        require_range("noise_dbm_per_hz", self.noise_dbm_per_hz, -300, 0)
        require_range("min_snr_db", self.min_snr_db, -100, 100)
        require_range("d2d_bandwidth_hz", self.d2d_bandwidth_hz, 1, 10**13)
        require_range("base_station_bandwidth_hz", self.base_station_bandwidth_hz, 0, 10**13)
        require_range("base_station_power_dbm", self.base_station_power_dbm, -100, 100)
        require_range("own_rate_factor", self.own_rate_factor, 0)
        require_range("own_power_w", self.own_power_w, 0)
        require_range("reuse_factor", self.reuse_factor, 2)

    @property
    def noise_w(self) -> float:
        return watts(self.noise_dbm_per_hz) * self.d2d_bandwidth_hz

    @property
    def breakpoint_loss(self) -> float:
        """Free-space loss at the breakpoint distance, as a power ratio."""
        return (4 * math.pi * self.breakpoint_m * self.carrier_hz / SPEED_OF_LIGHT_M_PER_S) ** 2

    def rates(self) -> Utilities:
        """The rates T_B, T_D and T_S in bit/s: from base station, neighbour and own cache."""
        bits_per_hz = math.log2(1 + 10 ** (self.min_snr_db / 10))
        d2d = self.d2d_bandwidth_hz * bits_per_hz
        base_station = self.base_station_bandwidth_hz * bits_per_hz
        return Utilities(base_station, d2d, self.own_rate_factor * d2d)

    def costs(self, power_dbm: float) -> Utilities:
        """The powers C_B, C_D and C_S in watts: of base station, neighbour and own cache."""
        return Utilities(watts(self.base_station_power_dbm), watts(power_dbm), self.own_power_w)

    def controlled_power_dbm(self, side_m: float) -> float:
        """The transmit power that keeps interference between clusters at the noise level."""
        interference_w = 2 ** (self.path_loss_exponent / 2) * self.noise_w
        reuse_distance = (math.sqrt(self.reuse_factor) - 1) * side_m / self.breakpoint_m
        power_w = reuse_distance**self.path_loss_exponent * self.breakpoint_loss * interference_w
        return 10 * math.log10(power_w) + 30

    def link_probability(self, side_m: float, power_dbm: float) -> float:
        """The chance that a link works between two users placed at random in a square.

        This is the paper's case 3, with lognormal shadowing and Rayleigh fading.
        """
        return _mean_link_probability(self, side_m, power_dbm)

    def link_matrix(
        self, positions_m: Floats, power_dbm: float, shadowing_db: Floats | float = 0.0
    ) -> Floats:
        """The (K, K) link probabilities of users at (K, 2) fixed positions.

        This is the paper's case 2. Only Rayleigh fading is random, and `shadowing_db` is the known
        gain of each pair.
        """
        positions_m = as_array("positions", positions_m, np.float64)
        if positions_m.ndim != 2 or positions_m.shape[1] != 2 or not np.isfinite(positions_m).all():
            raise InputError("positions must be one finite (x, y) pair in metres for each user")
        distances = np.linalg.norm(positions_m[:, None] - positions_m[None], axis=-1)
        return np.exp(-self._fading_needed(distances, power_dbm) / 10 ** (shadowing_db / 10))

    def _fading_needed(self, distance_m: Floats, power_dbm: float) -> Floats:
        """The fading power gain at which a link of this length just reaches the minimum SNR."""
        loss = self.breakpoint_loss * (distance_m / self.breakpoint_m) ** self.path_loss_exponent
        return np.asarray(self.noise_w * 10 ** (self.min_snr_db / 10) * loss / watts(power_dbm))


def watts(dbm: float) -> float:
    return 10 ** ((dbm - 30) / 10)


@lru_cache(maxsize=1024)
def _mean_link_probability(channel: Channel, side_m: float, power_dbm: float) -> float:
    deviates, weights = np.polynomial.hermite_e.hermegauss(200)
    shadowing = 10 ** (channel.shadowing_db * deviates / 10)
    weights = weights / weights.sum()

    def integrand(distance: float) -> float:
        needed = channel._fading_needed(np.asarray(distance * side_m), power_dbm)
        chances = weights * np.exp(-needed / shadowing)
        return math.fsum(chances.tolist()) * _distance_density(distance)

    probability = integrate(integrand, [0.0, 1.0, math.sqrt(2)])
    # Rounded so that machines whose exp differs in the last bit still get the same digest.
    return min(1.0, round(probability, 10))


def _distance_density(distance: float) -> float:
    """Density of the distance between two uniform points in the unit square."""
    squared = distance * distance
    if distance <= 1:
        return 2 * distance * (math.pi + squared - 4 * distance)
    corner = 4 * math.sqrt(squared - 1) + 2 * math.asin((2 - squared) / squared)
    return 2 * distance * (corner - 2 - squared)


class _Subinterval(NamedTuple):
    error: float
    value: float
    start: float
    end: float


def integrate(function: Callable[[float], float], edges: Sequence[float]) -> float:
    """Integrate from the first edge to the last, by adaptive Gauss-Kronrod. An edge may be a kink.

    Importing SciPy's `quad` takes longer than a small plan. Link probabilities enter digests at ten
    decimals, and the integral is not always that accurate. So the rule, the error estimate and the
    tolerances must stay those of `quad`: a more exact integral would change stored runs.
    """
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
    """Return the 21 nodes on [-1, 1], Gauss's first, with Kronrod's weights and then Gauss's."""
    gauss_nodes, gauss = legendre.leggauss(10)
    nodes = np.array([*gauss_nodes, 0.0, *_KRONROD_NODES, *(-node for node in _KRONROD_NODES)])
    # Exact for Legendre's polynomials, of which all but the first integrate to zero.
    kronrod = np.linalg.solve(legendre.legvander(nodes, 20).T, [2.0] + [0.0] * 20)
    return nodes, np.asarray(kronrod, np.float64), gauss
