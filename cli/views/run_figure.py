"""The figure in a run's report: each metric by epoch, beside the baselines."""

import io

from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ...planner.solvers import BASELINES
from ...simulation.results.summary import RunResult
from ...studies.figure_style import figure_style
from ..terminal import METRIC_HEADERS

_PANELS = (("throughput_bps", 1e-6), ("energy_efficiency_bits_per_j", 1e-6), ("hit_rate", 1.0))


def epoch_figure(result: RunResult) -> bytes:
    """As PNG."""
    png = io.BytesIO()
    with figure_style():
        _draw(result).savefig(png, format="png", dpi=150)
    return png.getvalue()


def _draw(result: RunResult) -> Figure:
    epochs = [epoch for epoch in result.by_epoch if epoch.committed]
    designs = {str(result.scenario["solver"]): [epoch.metrics for epoch in epochs]}
    for name in BASELINES:
        designs.setdefault(name, [epoch.baselines[name] for epoch in epochs])
    figure = Figure(figsize=(9, 2.9))
    for axes, label, (field, scale) in zip(
        figure.subplots(1, 3), METRIC_HEADERS, _PANELS, strict=True
    ):
        for (name, series), style in zip(designs.items(), ("o-", "s--", "^:"), strict=False):
            values = [getattr(metrics, field) * scale for metrics in series]
            axes.plot([epoch.epoch for epoch in epochs], values, style, label=name, markersize=4)
        axes.set(xlabel="Epoch", ylabel=label, ylim=(0, 1.05 * axes.get_ylim()[1]))
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=3)
    return figure
