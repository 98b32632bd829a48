"""The figures of a backtest's frozen caches."""

from itertools import cycle
from pathlib import Path

from matplotlib.figure import Figure

from ...common.wording import format_duration
from ...demand.sizes import hit_rate_name
from ...reports.figure_style import COLOURS, MARKERS, figure_style, save_figure
from .results import BacktestResult, frozen_name

_PANELS = (
    ("throughput_bps", "Throughput (Mbit/s)", 1e-6),
    ("energy_efficiency_bits_per_j", "Energy efficiency (Mbit/J)", 1e-6),
    ("hit_rate", "Hit rate", 1.0),
)
_ROOM_FOR_PREDICTIONS = 1.7
"""The axis stops at this multiple of the best realised figure, so that one wild prediction does not
shrink all the bars."""


def draw_backtest(result: BacktestResult, path_without_suffix: Path) -> Path:
    """Draw what each policy achieved and predicted, as a PNG and a PDF. Returns the PNG's path."""
    policies = list(result.policies)
    with figure_style():
        figure = Figure(figsize=(7.2, 2.9))
        panels = figure.subplots(1, len(_PANELS), sharey=True)
        for axes, (metric, label, scale) in zip(panels, _PANELS, strict=True):
            figures = [result.intervals[policy][metric] for policy in policies]
            realised = [getattr(result.policies[policy], metric) * scale for policy in policies]
            predicted = [getattr(result.predicted[policy], metric) * scale for policy in policies]
            bars = axes.barh(
                [frozen_name(result, policy) for policy in policies],
                realised,
                xerr=[(each.high - each.value) * scale for each in figures],
                height=0.62,
                color=[COLOURS[0] if policy == "learned" else "#B5BDC6" for policy in policies],
                error_kw={"linewidth": 0.9, "capsize": 2},
            )
            edge = _ROOM_FOR_PREDICTIONS * max(realised) or 1.0
            for row, value in enumerate(predicted):
                if value <= edge:
                    axes.plot(value, row, "D", color=COLOURS[1], markeredgecolor="white", ms=5)
                    continue
                axes.plot(edge, row, ">", color=COLOURS[1], ms=5)
                text = f"{value:,.0f}  " if value >= 100 else f"{value:#.2g}  "
                axes.text(edge, row, text, color=COLOURS[1], ha="right", va="center", fontsize=8)
            axes.set_xlabel(
                hit_rate_name(result.sizes).capitalize() if metric == "hit_rate" else label
            )
            axes.set_xlim(left=0)
            axes.grid(axis="y", visible=False)
        panels[0].invert_yaxis()
        (mark,) = panels[0].plot([], [], "D", color=COLOURS[1])
        labels = ["Realised on held-out events, with 95% interval", "Predicted by the policy"]
        figure.legend([bars[-1], mark], labels, loc="outside upper center", ncols=2)
        return save_figure(figure, path_without_suffix)


def draw_deadlines(result: BacktestResult, path_without_suffix: Path) -> Path:
    """Draw the hit rate of the same plans as requests wait longer. Returns the PNG's path."""
    assert result.contacts is not None
    deadlines = result.contacts.deadlines_s
    with figure_style():
        figure = Figure(figsize=(7.2, 3.4))
        axes = figure.subplots()
        for (policy, rates), marker in zip(result.contacts.hit_rates.items(), cycle(MARKERS)):
            label = frozen_name(result, policy)
            axes.plot(rates, marker=marker, label=label, zorder=3 if policy == "learned" else 2)
        planned = deadlines.index(result.contacts.deadline_s)
        axes.axvline(planned, color="#7F7F7F", linestyle=":", label="planned for", zorder=1)
        axes.set_xticks(range(len(deadlines)), list(map(format_duration, deadlines)))
        axes.set_xlabel("Deadline (not to scale)")
        axes.set_ylabel(hit_rate_name(result.sizes).capitalize())
        axes.set_ylim(bottom=0)
        figure.legend(loc="outside right upper")
        return save_figure(figure, path_without_suffix)
