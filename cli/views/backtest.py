"""A backtest for people: in the terminal, and as a folder of files."""

import math
from pathlib import Path

from ...storage.csv_output import CsvWriter
from ...studies.backtests.backtesting import BacktestResult, Estimated
from ...studies.backtests.figure import draw_backtest
from ...studies.backtests.policies import POLICIES
from ..terminal import METRIC_HEADERS, metric_cells, show, show_table
from .report import Figure, Paragraph, Section, Table, settings_table, write_report

_HELD_OUT = {
    "time": "the last {:.0%} of the log",
    "per-user": "the last {:.0%} of each user's events",
    "random": "a random {:.0%} of the views, since the log has no times",
}
_HEADERS = ("Policy", "Mbit/s", "Predicted", "Over global", "Mbit/J", "Hit rate")


def show_backtest(result: BacktestResult) -> None:
    show()
    for line in _method(result):
        show(line)
    show_table(_HEADERS, _realised_rows(result))
    show(_verdict(result), style="bold")


def write_backtest(
    folder: Path, result: BacktestResult, title: str, reading: str, excel: bool
) -> None:
    """backtest.csv, backtest.png, backtest.pdf and report.html."""
    header = ["policy", "metric", "realised", "low", "high", "predicted"]
    with CsvWriter(folder / "backtest.csv", header, excel) as writer:
        for policy, metrics in result.intervals.items():
            for metric, each in metrics.items():
                ends = (None if math.isnan(end) else end for end in (each.low, each.high))
                realised = getattr(result.policies[policy], metric)
                predicted = getattr(result.predicted[policy], metric)
                writer.write_rows([(policy, metric, realised, *ends, predicted)])
    figure = Figure(
        draw_backtest(result, folder / "backtest"),
        "An arrow marks a prediction that lies beyond the axis.",
    )
    realised_table = Table(
        _HEADERS,
        _realised_rows(result),
        "The mean cluster's throughput, energy efficiency and hit rate on the held-out events. "
        "The 95% intervals take users as the independent samples.",
    )
    predicted_table = Table(
        ["Policy", "How it decides", *METRIC_HEADERS],
        [[name, POLICIES[name], *metric_cells(each)] for name, each in result.predicted.items()],
        "What each policy would have promised. selfish and lru expect the learned preferences.",
    )
    method = [Paragraph(line) for line in (reading, *_method(result))]
    write_report(
        folder / "report.html",
        title,
        [
            Section("Realised", [Paragraph(_verdict(result)), figure, realised_table]),
            Section("Predicted", [predicted_table]),
            Section("Method", [*method, settings_table(result.settings)]),
        ],
    )


def _method(result: BacktestResult) -> list[str]:
    held_out = _HELD_OUT[result.split].format(result.settings.holdout)
    if result.split == "per-user" and result.settings.split is None:
        held_out += ", since one cut in time leaves too few users to score"
    return [
        f"Planned from {result.past_events:,} events; held out {held_out}.",
        f"Users scored: {result.users_scored:,}. Clusters: {result.clusters:,}. "
        f"Files modelled: {result.files_modelled:,}.",
        f"Of the scored requests, {result.repeat_share:.0%} are repeat views, and "
        f"{1 - result.modelled_share:.0%} are for other files and count as misses.",
    ]


def _realised_rows(result: BacktestResult) -> list[list[str]]:
    return [
        [
            policy,
            _cell(figures["throughput_bps"], 1e-6, 1),
            f"{result.predicted[policy].throughput_bps / 1e6:,.1f}",
            _cell(result.throughput_over_global[policy], 1, 2) if policy != "global" else "-",
            _cell(figures["energy_efficiency_bits_per_j"], 1e-6, 0),
            _cell(figures["hit_rate"], 1, 3),
        ]
        for policy, figures in result.intervals.items()
    ]


def _cell(figure: Estimated, scale: float, digits: int) -> str:
    if math.isnan(figure.value):
        return "-"
    value, half_width = figure.value * scale, (figure.high - figure.value) * scale
    return f"{value:,.{digits}f}" + (
        "" if math.isnan(half_width) else f" ± {half_width:,.{digits}f}"
    )


def _verdict(result: BacktestResult) -> str:
    gain = result.throughput_over_global["learned"]
    verdict = f"learned gave {gain.value:.2f} times the throughput of global"
    if math.isnan(gain.low):
        return f"{verdict}; one user is too few for an interval."
    doubt = ", so this log cannot tell them apart" if gain.low <= 1 <= gain.high else ""
    return f"{verdict} (95% interval {gain.low:.2f} to {gain.high:.2f}){doubt}."
