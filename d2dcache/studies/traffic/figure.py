"""The replay's figure: cost against each of the two prices, and the hit rate over time."""

import math
from pathlib import Path

from matplotlib.figure import Figure

from ...reports.figure_style import COLOURS, MARKERS, figure_style, save_figure
from .report import TrafficReport
from .results import ADAPTIVE, Traffic
from .rules import RULES

_TIME_UNITS = ("days", 86_400), ("hours", 3600), ("minutes", 60), ("seconds", 1)
_HIGHEST_TRANSFER_PRICE = 0.5


def draw_traffic(report: TrafficReport, path_without_suffix: Path) -> Path:
    """Write a PNG and a PDF, and return the PNG's path."""
    traffic = report.traffic
    prefetch, transfer = traffic.prefetch_price, traffic.transfer_price
    prefetch_prices = 0, max(1.0, prefetch)
    transfer_prices = 0, max(_HIGHEST_TRANSFER_PRICE, transfer)
    # The best rule may be another one at another price.
    rules = [_best_rule(traffic, price) for price in transfer_prices]
    names = list(dict.fromkeys([*report.main_policies, *rules]))
    unit, seconds = next(
        each for each in _TIME_UNITS if traffic.period_ends_s[-1] >= 3 * each[1] or each[1] == 1
    )
    with figure_style():
        figure = Figure(figsize=(7.6, 3.3))
        by_prefetch, by_transfer, by_time = figure.subplots(1, 3)
        by_transfer.sharey(by_prefetch)
        for place, name in enumerate(names):
            policy = traffic.policies[name]
            style = {
                "color": COLOURS[place % len(COLOURS)],
                "linestyle": "--" if name in RULES else "-",
                "zorder": 9 - place / 10,
            }
            costs = [policy.cost_at(price, transfer) for price in prefetch_prices]
            by_prefetch.plot(prefetch_prices, costs, **style)
            costs = [policy.cost_at(prefetch, price) for price in transfer_prices]
            by_transfer.plot(transfer_prices, costs, **style)
            rates = [math.nan if rate is None else rate for rate in policy.hit_rate_over_time]
            times = [end / seconds for end in traffic.period_ends_s]
            by_time.plot(times, rates, marker=MARKERS[place % len(MARKERS)], label=name, **style)
        by_prefetch.axvline(prefetch, color="#7F7F7F", linestyle=":", label="the given price")
        by_transfer.axvline(transfer, color="#7F7F7F", linestyle=":")
        by_prefetch.set(xlabel="Price of a prefetch", ylabel="Cost (1 with no caches)")
        by_transfer.set(xlabel="Price of a transfer")
        # The axis is drawn around ours and the rules, since a steep line would flatten them.
        lowest = min(traffic.policies[name].cost_at(0, 0) for name in names)
        highest = max(
            traffic.policies[name].cost_at(prefetch, transfer_prices[1])
            for name in names
            if name in (ADAPTIVE, *RULES)
        )
        by_prefetch.set_ylim(0.95 * lowest, 1.1 * highest or 1.0)
        by_time.set(xlabel=f"Time after the cut ({unit})", ylabel=report.hit_rate.capitalize())
        by_time.set_ylim(bottom=0)
        figure.legend(loc="outside upper center", ncols=6 if len(names) < 6 else 4)
        return save_figure(figure, path_without_suffix)


def _best_rule(traffic: Traffic, transfer_price: float) -> str:
    return min(RULES, key=lambda name: traffic.policies[name].cost_at(0, transfer_price))
