"""The choices that fix a plan, reduced to plain numbers that every device can share."""

from msgspec import Struct

from ..common.errors import InputError
from .objectives import HIT_RATE, LinearUtility, Utilities, WeightedSum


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
        """Whether the objective is throughput over power, and so has no single `payoff`."""
        return self.objective == "energy-efficiency"

    def payoff(self, active_users: int) -> LinearUtility:
        """The objective in linear form; for energy efficiency, its numerator."""
        rates = self.rates.payoff(active_users)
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
                    mix.utilities.payoff(active_users)
                    .plus(mix.throughput, rates)
                    .plus(mix.cost, self._saving(active_users))
                    .plus(mix.hit_rate, HIT_RATE)
                )
        raise InputError(f"unknown objective {self.objective!r}")

    def require_caching_helps(self, active_users: int) -> LinearUtility:
        """The payoff, unless a full cache can be worse under it than an empty one (Prop. 1)."""
        payoffs = [self.payoff(active_users)]
        if self.is_ratio:
            payoffs.append(self._saving(active_users))
        for payoff in payoffs if active_users else ():
            if payoff.sharing < 0:
                raise InputError(
                    "these utilities make caching harmful: a D2D link is worth less than the base "
                    f"station (U_D - U_B = {payoff.sharing:.4g}); lower power_dbm or change the "
                    "objective"
                )
            if payoff.keeping < 0:
                raise InputError(
                    "these utilities make caching harmful: a user's own cache is worth less than "
                    f"a D2D link (K_A U_S - U_D = {payoff.keeping:.4g} at K_A = {active_users})"
                )
        return payoffs[0]

    def _saving(self, active_users: int) -> LinearUtility:
        return self.costs.payoff(active_users).negated()
