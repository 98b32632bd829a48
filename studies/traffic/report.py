"""The replay for people: its table, its verdict in words, and its figure."""

import math
from pathlib import Path

from ...common.wording import counted
from ...reports.page import Table
from .comparison import ADAPTIVE
from .results import Traffic
from .rules import RULES

_TIME_UNITS = ("days", 86_400), ("hours", 3600), ("minutes", 60), ("seconds", 1)
MEANING = (
    "Each held-out request is replayed in order. Downloads are all that the base station sends, "
    "prefetches included; with no caches they are 1. Cost counts a prefetch at its price. These "
    "are totals over all requests, where the other tables have means over users."
)


def traffic_table(traffic: Traffic, has_sizes: bool) -> Table:
    return Table(
        ["Replayed", _hit_rate(has_sizes).capitalize(), "Prefetches", "Downloads", "Cost"],
        [
            [
                name,
                *(f"{x:.3f}" for x in (each.hit_rate, each.prefetches, each.downloads, each.cost)),
            ]
            for name, each in traffic.policies.items()
        ],
        f"For each {'byte asked for' if has_sizes else 'request'}, with "
        f"{counted(traffic.plans, 'plan')} and prefetches at a price of {traffic.prefetch_price:g}",
    )


def traffic_findings(traffic: Traffic, has_sizes: bool) -> list[str]:
    """The verdict comes last."""
    verdict, price = traffic.verdict, traffic.prefetch_price
    ours, theirs, ratio = traffic.policies[ADAPTIVE], traffic.policies[verdict.rival], verdict.ratio
    lines = [
        f"No policy could send less than {traffic.fewest_downloads:.2f}. Under {ADAPTIVE}, "
        f"{verdict.users_worse_off:,} of {counted(traffic.users, 'user')} have a lower "
        f"{_hit_rate(has_sizes)} than under {verdict.rival}."
    ]
    if rule := traffic.rehearsed[ADAPTIVE].get("rule"):
        lines.append(f"In a rehearsal on the past no plan paid, so {ADAPTIVE} follows {rule}.")
    sent = (
        f"For each {'byte asked for' if has_sizes else 'request'}, the base station sends "
        f"{ours.downloads:.2f} under {ADAPTIVE}, and {theirs.downloads:.2f} under {verdict.rival}, "
        "the best rule."
    )
    if verdict.ahead:
        standing = f"{ADAPTIVE} is ahead"
    else:
        standing = (
            f"{ADAPTIVE} is behind" if ratio.low > 1 + 1e-9 else f"{ADAPTIVE} is not clearly ahead"
        )
    costs = (
        ""
        if math.isnan(ratio.value)
        else f", at {ratio.value:.2f} times the cost{ratio.interval_text()}"
    )
    if verdict.break_even_price is None:
        paying = "It prefetched nothing."
    elif verdict.break_even_price:
        paying = f"Prefetching this much pays up to a price of {verdict.break_even_price:.2g}."
    else:
        paying = "Prefetching this much pays at no price."
    return [*lines, f"{sent} With prefetches at a price of {price:g}, {standing}{costs}. {paying}"]


def _hit_rate(has_sizes: bool) -> str:
    return "share of bytes" if has_sizes else "hit rate"


def draw_traffic(traffic: Traffic, has_sizes: bool, path_without_suffix: Path) -> Path:
    """Cost against price, and the hit rate over time. Returns the PNG's path."""
    from matplotlib.figure import Figure

    from ...reports.figure_style import COLOURS, MARKERS, figure_style, save_figure

    rival, price = traffic.verdict.rival, traffic.prefetch_price
    names = [name for name in traffic.policies if name not in RULES or name in ("lru", rival)]
    unit, seconds = next(
        each for each in _TIME_UNITS if traffic.period_ends_s[-1] >= 3 * each[1] or each[1] == 1
    )
    with figure_style():
        figure = Figure(figsize=(7.2, 3.3))
        by_price, by_time = figure.subplots(1, 2)
        prices = [0, max(1.0, price)]
        for place, name in enumerate(sorted(names, key=lambda name: name != ADAPTIVE)):
            each = traffic.policies[name]
            colour, marker = COLOURS[place % len(COLOURS)], MARKERS[place % len(MARKERS)]
            style = {
                "color": colour,
                "linestyle": "--" if name in RULES else "-",
                "zorder": 9 - place / 10,
            }
            by_price.plot(
                prices, [1 - each.hit_rate + p * each.prefetches for p in prices], **style
            )
            rates = [math.nan if rate is None else rate for rate in each.hit_rate_over_time]
            times = [end / seconds for end in traffic.period_ends_s]
            by_time.plot(times, rates, marker=marker, label=name, **style)
        by_price.axvline(price, color="#7F7F7F", linestyle=":", label="the given price")
        by_price.set(xlabel="Price of a prefetch", ylabel="Cost (1 with no caches)")
        # The axis is drawn around the rules, since a steep line would flatten all the others.
        lowest = min(1 - traffic.policies[name].hit_rate for name in names)
        by_price.set_ylim(0.9 * lowest, 1.3 * traffic.policies["lru"].cost or 1.0)
        by_time.set(xlabel=f"Time after the cut ({unit})", ylabel=_hit_rate(has_sizes).capitalize())
        by_time.set_ylim(bottom=0)
        figure.legend(loc="outside upper center", ncols=6 if len(names) < 6 else 4)
        return save_figure(figure, path_without_suffix)
