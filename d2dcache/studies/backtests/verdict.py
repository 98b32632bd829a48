"""What a replay's totals allow us to say: which policy to use, and whether `adaptive` is ahead."""

import math
from collections.abc import Callable, Mapping, Sequence

from ...common.intervals import Estimated
from .contenders import ADAPTIVE, ALONE, LRU, RULES
from .results import PolicyFigures, TrafficVerdict
from .totals import ReplayTotals

ROUNDING = 1e-9


def is_below_one(ratio: Estimated) -> bool:
    """Whether a ratio has an interval, and all of it is below 1."""
    return ratio.high < 1 - ROUNDING


def recommend(costs: Mapping[str, float], ratio: Callable[[str, str], Estimated]) -> str:
    """Choose the cheapest of these policies, or the simplest rule that ties with it.

    From the cheapest on, policies tie up to the first that one of them clearly beats. Without
    intervals, nothing can be shown to beat a plain cache.
    """
    cheapest, *others = sorted(costs, key=costs.__getitem__)
    tied = [cheapest]
    for name in others:
        if costs[name] > costs[cheapest] and math.isnan(ratio(cheapest, name).high):
            return LRU if costs[LRU] < costs[ALONE] - ROUNDING else ALONE
        if any(is_below_one(ratio(cheaper, name)) for cheaper in tied):
            break
        tied.append(name)
    return next((name for name in RULES if name in tied), cheapest)


def judge(policies: Mapping[str, PolicyFigures], totals: ReplayTotals) -> TrafficVerdict:
    """Compare `adaptive` with the cheapest rule that phones can follow."""
    # Of rules that cost the same, the one with the fewest transfers is the harder to beat.
    rival = min(RULES, key=lambda name: (policies[name].cost, policies[name].transfers))
    ours, ratio, prices = policies[ADAPTIVE], totals.cost_ratio(ADAPTIVE, rival), totals.prices
    lead = max(policies[rival].cost - ours.cost_at(0, prices.transfer), 0.0)
    worse_off = totals.hit_rates(ADAPTIVE) < totals.hit_rates(rival) - ROUNDING
    return TrafficVerdict(
        rival=rival,
        ratio=ratio,
        ahead=is_below_one(ratio),
        users_worse_off=int(worse_off.sum()),
        break_even_price=lead / ours.prefetches if ours.prefetches else None,
        break_even_transfer_price=break_even_transfer_price(
            ours, [policies[name] for name in RULES], prices.transfer
        ),
    )


def break_even_transfer_price(
    ours: PolicyFigures, rules: Sequence[PolicyFigures], price: float
) -> float | None:
    """The highest transfer price at which `ours`, as it played, costs less than every rule.

    It is 0 if there is no such price, and None if the lead lasts at every higher price. `price` is
    the one at which the costs were counted.
    """
    lowest, highest = 0.0, math.inf
    for rule in rules:
        # Each cost is a straight line in the price, so the lead over a rule is one too.
        slope = rule.transfers - ours.transfers
        free_lead = rule.cost - ours.cost - price * slope
        if abs(slope) <= ROUNDING:
            if free_lead <= ROUNDING:
                return 0.0
        elif slope < 0:
            highest = min(highest, free_lead / -slope)
        else:
            lowest = max(lowest, free_lead / -slope)
    if highest <= lowest + ROUNDING:
        return 0.0
    return None if highest == math.inf else highest
