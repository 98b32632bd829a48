"""A backtest's figures: the saving by size, the cost by each price, and the hit rate over time."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from msgspec.structs import astuple

from ...demand.sizes import shown_amount
from ...reports.figure_style import COLOURS, MARKERS, figure_style, save_figure
from .contenders import ADAPTIVE, RULES
from .results import BacktestResult, Traffic

_TIME_UNITS = ("days", 86_400), ("hours", 3600), ("minutes", 60), ("seconds", 1)
_HIGHEST_TRANSFER_PRICE = 0.5


def draw_savings(result: BacktestResult, path_without_suffix: Path) -> Path:
    """Draw what `lru` saves over `alone` by size, as a PNG and a PDF. Returns the PNG's path."""
    traffic, sizes = result.traffic, result.sizes
    panels = [
        (traffic.by_cache_size, "Size of a cache" if sizes else "Files in a cache"),
        (traffic.by_cluster_size, "Users in a cluster"),
    ]
    with figure_style():
        figure = Figure(figsize=(7.6, 2.8))
        by_cache, by_cluster = figure.subplots(1, 2, sharey=True)
        for axes, (points, label) in zip((by_cache, by_cluster), panels, strict=True):
            ticks = [each.size for each in points]
            value, high, low = 1 - np.array([astuple(each.cost_over_alone) for each in points]).T
            axes.plot(ticks, value, marker=MARKERS[0], color=COLOURS[0])
            axes.fill_between(ticks, low, high, color=COLOURS[0], alpha=0.15, linewidth=0)
            axes.axhline(0, color="#7F7F7F", linewidth=0.8)
            axes.set(xscale="log", xlabel=label)
            labels = [f"{round(size, 1 if size < 5 else 0):,g}" for size in ticks]
            if sizes and axes is by_cache:
                labels = [shown_amount(size, sizes.unit) for size in ticks]
            axes.set_xticks(ticks, labels)
            axes.minorticks_off()
        by_cache.set_ylabel("Saving of lru over alone")
        by_cache.yaxis.set_major_formatter(lambda share, _: f"{round(100 * share, 2):g}%")
        return save_figure(figure, path_without_suffix)


def draw_traffic(
    result: BacktestResult, policies: Sequence[str], path_without_suffix: Path
) -> Path:
    """Draw these policies by price and by time, as a PNG and a PDF. Returns the PNG's path."""
    traffic = result.traffic
    prefetch, transfer = traffic.prefetch_price, traffic.transfer_price
    prefetch_prices = 0, max(1.0, prefetch)
    transfer_prices = 0, max(_HIGHEST_TRANSFER_PRICE, transfer)
    # The best rule may be another one at another price.
    rules = [_best_rule(traffic, price) for price in transfer_prices]
    names = list(dict.fromkeys([*policies, *rules]))
    has_clock = result.split == "time" or bool(result.contacts)
    length_s = traffic.period_ends_s[-1] * has_clock
    unit, seconds = next(each for each in _TIME_UNITS if length_s >= 3 * each[1] or each[1] == 1)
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
        clock = f"Time after the cut ({unit})" if has_clock else "Requests after the cut"
        by_time.set(xlabel=clock, ylabel="Share of bytes" if result.sizes else "Hit rate")
        by_time.set_ylim(bottom=0)
        figure.legend(loc="outside upper center", ncols=6 if len(names) < 6 else 4)
        return save_figure(figure, path_without_suffix)


def _best_rule(traffic: Traffic, transfer_price: float) -> str:
    return min(RULES, key=lambda name: traffic.policies[name].cost_at(0, transfer_price))
