"""A backtest in one picture: realised bars with their intervals, and marks for the predictions."""

from pathlib import Path

from matplotlib.figure import Figure

from ..figure_style import COLOURS, figure_style, save_figure
from .backtesting import BacktestResult

_PANELS = (
    ("throughput_bps", "Throughput (Mbit/s)", 1e-6),
    ("energy_efficiency_bits_per_j", "Energy efficiency (Mbit/J)", 1e-6),
    ("hit_rate", "Hit rate", 1.0),
)
_ROOM_FOR_PREDICTIONS = 1.7
"""The axis stops at this multiple of the best realised figure, or a wild guess would shrink all."""


def draw_backtest(result: BacktestResult, path_without_suffix: Path) -> Path:
    """Write a PNG and a PDF, and return the PNG's path."""
    policies = list(result.policies)
    with figure_style():
        figure = Figure(figsize=(7.2, 2.9))
        panels = figure.subplots(1, len(_PANELS), sharey=True)
        for axes, (metric, label, scale) in zip(panels, _PANELS, strict=True):
            figures = [result.intervals[policy][metric] for policy in policies]
            realised = [getattr(result.policies[policy], metric) * scale for policy in policies]
            predicted = [getattr(result.predicted[policy], metric) * scale for policy in policies]
            bars = axes.barh(
                policies,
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
            axes.set_xlabel(label)
            axes.set_xlim(left=0)
            axes.grid(axis="y", visible=False)
        panels[0].invert_yaxis()
        (mark,) = panels[0].plot([], [], "D", color=COLOURS[1])
        labels = ["Realised on held-out events, with 95% interval", "Predicted by the policy"]
        figure.legend([bars[-1], mark], labels, loc="outside upper center", ncols=2)
        return save_figure(figure, path_without_suffix)
