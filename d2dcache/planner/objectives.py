"""The objectives of the paper's Sec. III-C, and the rules that fix a plan, as plain numbers."""

from collections.abc import Mapping
from typing import NamedTuple

from msgspec import Struct

from ..common.errors import InputError, require_range

OBJECTIVES = ("throughput", "energy-efficiency", "hit-rate", "cost", "tradeoff")
NEGLIGIBLE = 0.01
"""A plan within this share of a baseline does only as well as that baseline."""


class Utilities(Struct, frozen=True, forbid_unknown_fields=True):
    """The worth of a request served by the base station, a neighbour or the user's own cache.

    U_B, U_D and U_S in the paper. Rates (T, bit/s) and costs (C, W) have the same shape.
    """

    base_station: float = 0.0
    d2d: float = 0.0
    own: float = 0.0

    def __post_init__(self) -> None:
        for name in self.__struct_fields__:
            require_range(name, getattr(self, name))

    def linear_utility(self, active_users: int) -> "LinearUtility":
        """The same worths as the coefficients of a linear objective, for K_A active users."""
        return LinearUtility(
            self.d2d, self.d2d - self.base_station, active_users * self.own - self.d2d
        )


class WeightedSum(Struct, frozen=True, forbid_unknown_fields=True):
    """The objective `throughput * T - cost * C + hit_rate * H`, plus any utilities of your own."""

    throughput: float = 0.0
    cost: float = 0.0
    hit_rate: float = 0.0
    utilities: Utilities = Utilities()

    def __post_init__(self) -> None:
        for name in ("throughput", "cost", "hit_rate"):
            require_range(f"the weight of {name}", getattr(self, name), 0)


def metric_of(objective: str | WeightedSum) -> str:
    """The field of `Metrics` on which an objective is judged, or else "utility"."""
    return {
        "throughput": "throughput_bps",
        "energy-efficiency": "energy_efficiency_bits_per_j",
        "hit-rate": "hit_rate",
        "cost": "power_w",
    }.get(str(objective), "utility")


def best_rival(metric: str, values: Mapping[str, float]) -> str:
    """The design with the best value of a metric: the highest, or for power the lowest."""
    return (min if metric == "power_w" else max)(values, key=values.__getitem__)


class LinearUtility(NamedTuple):
    """A linear objective in the form the solvers use.

    U = base * demand - sharing * miss + keeping * own, with the amounts of `metrics.Access`. `base`
    is U_D, `sharing` is d = U_D - U_B, and `keeping` is c = K_A U_S - U_D.
    """

    base: float
    sharing: float
    keeping: float

    def plus(self, weight: float, other: "LinearUtility") -> "LinearUtility":
        return LinearUtility(
            self.base + weight * other.base,
            self.sharing + weight * other.sharing,
            self.keeping + weight * other.keeping,
        )

    def negated(self) -> "LinearUtility":
        return LinearUtility(0.0, 0.0, 0.0).plus(-1.0, self)


# Written out because K_A * (1 / K_A) - 1 need not round to zero.
HIT_RATE = LinearUtility(base=1.0, sharing=1.0, keeping=0.0)


class Rules(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """Everything a solver needs besides the users and their links. `Settings.rules` makes one."""

    cache_size: int
    objective: str | WeightedSum
    zeta: float
    solver: str
    rates: Utilities
    costs: Utilities
    refill_cost: float
    seed: int

    @property
    def is_ratio(self) -> bool:
        """Whether the objective is throughput over power, and so has no `linear_utility`."""
        return self.objective == "energy-efficiency"

    def linear_utility(self, active_users: int) -> LinearUtility:
        """The objective in linear form; for energy efficiency, its numerator."""
        rates = self.rates.linear_utility(active_users)
        match self.objective:
            case "throughput" | "energy-efficiency":
                return rates
            case "cost":
                return self._saving(active_users)
            case "hit-rate":
                return HIT_RATE
            case "tradeoff":
                return rates.plus(self.zeta * active_users * self.rates.d2d, HIT_RATE)
            case WeightedSum() as mix:
                return (
                    mix.utilities.linear_utility(active_users)
                    .plus(mix.throughput, rates)
                    .plus(mix.cost, self._saving(active_users))
                    .plus(mix.hit_rate, HIT_RATE)
                )
        raise InputError(f"unknown objective {self.objective!r}")

    def require_caching_helps(self, active_users: int) -> LinearUtility:
        """Return the linear utility, or refuse it if caching can then do harm (Proposition 1)."""
        linear_utilities = [self.linear_utility(active_users)]
        if self.is_ratio:
            linear_utilities.append(self._saving(active_users))
        for linear in linear_utilities if active_users else ():
            if linear.sharing < 0:
                raise InputError(
                    "these utilities make caching harmful: a D2D link is worth less than the base "
                    f"station (U_D - U_B = {linear.sharing:.4g}); lower power_dbm or change the "
                    "objective"
                )
            if linear.keeping < 0:
                raise InputError(
                    "these utilities make caching harmful: a user's own cache is worth less than "
                    f"a D2D link (K_A U_S - U_D = {linear.keeping:.4g} at K_A = {active_users})"
                )
        return linear_utilities[0]

    def _saving(self, active_users: int) -> LinearUtility:
        """Minus the power, as an objective to maximise."""
        return self.costs.linear_utility(active_users).negated()
