"""A backtest for people: its findings in words, its tables, and its report.

The words and tables here are about *frozen* caches, which are filled for free from the past and
never change. Those about the replay come from `TrafficReport`, and lead the report if there is one.
"""

import math
from pathlib import Path

from ...common.csv_output import CsvWriter
from ...common.intervals import Estimated
from ...demand.sizes import hit_rate_name
from ...reports.metrics import NO_POWER, metric_cells, metric_headers, metric_name
from ...reports.page import Block, Figure, Paragraph, Section, Table, settings_table, write_report
from ..traffic.report import MEANING, TrafficReport
from .policies import POLICIES
from .results import BacktestResult, frozen_name

_FROZEN = (
    "This is the paper's setting, for comparing preferences and not for choosing a policy: every "
    "cache is filled at the cut at no cost, and never changes again. So frozen-learned and "
    "frozen-lru are not the learned and lru of the replay."
)


def traffic_report(result: BacktestResult) -> TrafficReport | None:
    """The words and tables of the replay, if there was one."""
    if not result.traffic:
        return None
    return TrafficReport(result.traffic, result.settings.objective, bool(result.sizes))


def main_tables(result: BacktestResult) -> list[Table]:
    """The tables of frozen caches that the terminal shows where there is no replay."""
    tables = [_shares(result)] if result.contacts else []
    if not result.contacts or result.settings.objective != "hit-rate":
        tables.append(_realised(result))
    return tables


def write_backtest(
    folder: Path, result: BacktestResult, users: list[dict[str, object]], title: str, excel: bool
) -> None:
    """Write backtest.csv, users.csv, the figures and report.html."""
    from .figure import draw_backtest, draw_deadlines

    rows = result.rows()
    with CsvWriter(folder / "backtest.csv", list(rows[0]), excel) as writer:
        writer.write_rows(row.values() for row in rows)
    name = hit_rate_name(result.sizes)
    caption = "An arrow marks a prediction that lies beyond the axis."
    blocks: list[Block] = [
        Figure(draw_backtest(result, folder / "backtest"), caption),
        _realised(result),
        _shares(result),
    ]
    if result.contacts:
        caption = (
            "The same plans at other deadlines. Throughput and power assume that nobody waits, so "
            f"with a trace the {name} is the figure to read."
        )
        blocks = [
            blocks.pop(),
            Figure(draw_deadlines(result, folder / "deadlines"), caption),
            *blocks,
        ]
    predicted = Table(
        ["Policy", "How it decides", *metric_headers(result.sizes)],
        [
            [
                frozen_name(result, policy),
                POLICIES.get(policy, "a baseline"),
                *metric_cells(metrics),
            ]
            for policy, metrics in result.predicted.items()
        ],
    )
    promises = (
        f"What each policy would have promised. selfish and {frozen_name(result, 'lru')} expect "
        "the learned preferences."
    )
    verdict, *others = findings(result)
    tone = "good" if result.verdict and result.verdict.ahead else "plain"
    if result.traffic:  # The replay has given the one verdict.
        tone = ""
        others.insert(0, verdict)
        verdict = _FROZEN
    method = map(Paragraph, [*result.notes, *extent(result)])
    sections = _traffic_sections(folder, result, users, excel)
    write_report(
        folder / "report.html",
        title,
        [
            *sections,
            Section(
                "If caches were filled for free",
                [Paragraph(verdict, tone), *map(Paragraph, others), *blocks],
            ),
            Section("Predicted", [Paragraph(promises), predicted]),
            Section("Method", [*method, settings_table(result.settings)]),
        ],
    )


def _traffic_sections(
    folder: Path, result: BacktestResult, users: list[dict[str, object]], excel: bool
) -> list[Section]:
    """Write users.csv and the replay's figure, and return the replay's section if there is one."""
    from ..traffic.figure import draw_traffic

    if not (replay := traffic_report(result)):
        return []
    with CsvWriter(folder / "users.csv", list(users[0]), excel) as writer:
        writer.write_rows(row.values() for row in users)
    caption = (
        "Each line of cost is for what the policy did at the given prices. At others, adaptive "
        "would prefetch and pass more or less."
    )
    blocks: list[Block] = [
        Paragraph(replay.recommendation(), "good" if replay.traffic.verdict.ahead else "plain"),
        *map(Paragraph, [replay.extent(result.clusters), *replay.findings(), *replay.details()]),
        Figure(draw_traffic(replay, folder / "traffic"), caption),
        replay.sources(),
        replay.full_table(),
        Paragraph(MEANING),
    ]
    return [Section("What the base station sends", blocks)]


def extent(result: BacktestResult) -> list[str]:
    """Who and what was scored with frozen caches."""
    return [
        f"Users scored: {result.users_scored:,}. Clusters: {result.clusters:,}. "
        f"Files modelled: {result.files_modelled:,}.",
        f"Of the mean user's {'bytes' if result.sizes else 'requests'}, {result.repeat_share:.0%} "
        f"are for files that it watched before the split. {result.unseen_share:.0%} are for files "
        f"new to the log, and {result.cut_share:.0%} for files cut by --files; a frozen plan "
        "misses both.",
    ]


def _realised(result: BacktestResult) -> Table:
    """The table of each policy's throughput, efficiency and hit rate on the held-out requests."""
    name = hit_rate_name(result.sizes)
    return Table(
        ["Policy", "Mbit/s", "Over global", "Mbit/J", name.capitalize()],
        [
            [
                frozen_name(result, policy),
                _cell(figures["throughput_bps"], 1e-6, 1),
                _cell(result.throughput_over_global[policy], 1, 2) if policy != "global" else "-",
                _cell(figures["energy_efficiency_bits_per_j"], 1e-6, 0)
                if result.policies[policy].power_w
                else NO_POWER,
                _cell(figures["hit_rate"], 1, 3),
            ]
            for policy, figures in result.intervals.items()
        ],
        "The mean cluster, with 95% intervals over users",
    )


def _shares(result: BacktestResult) -> Table:
    """The table of where each policy's requests were met."""
    name = hit_rate_name(result.sizes).capitalize()
    return Table(
        ["Policy", name, "Predicted", "Own cache", "Neighbour", "Base station"],
        [
            [
                frozen_name(result, policy),
                _cell(result.intervals[policy]["hit_rate"], 1, 3),
                f"{result.predicted[policy].hit_rate:.3f}",
                *(f"{share:.1%}" for share in (each.own, each.neighbour, each.base_station)),
            ]
            for policy, each in result.shares.items()
        ],
        "Who met the held-out requests",
    )


def _cell(figure: Estimated, scale: float, digits: int) -> str:
    """A figure times `scale`, with half the width of its interval if it has one."""
    if math.isnan(figure.value):
        return "-"
    value, half_width = figure.value * scale, (figure.high - figure.value) * scale
    return f"{value:,.{digits}f}" + (
        "" if math.isnan(half_width) else f" ± {half_width:,.{digits}f}"
    )


def findings(result: BacktestResult) -> list[str]:
    """What the frozen caches show, in sentences. The first sets `learned` against its rival."""
    name, lines = hit_rate_name(result.sizes), [_verdict(result)]
    if other := result.for_hit_rate:
        ratio = other.hit_rate_over_selfish
        gain = "" if math.isnan(ratio.value) else f", {ratio.value:.2f} times that of selfish"
        lines.append(
            f"With --objective hit-rate, {frozen_name(result, 'learned')} would give a {name} of "
            f"{other.metrics.hit_rate:.3f}{gain}{ratio.interval_text()}, and "
            f"{other.metrics.throughput_bps / 1e6:,.1f} Mbit/s."
        )
    if result.contacts and result.contacts.pairings:
        lines.append("These figures rest on a made-up pairing of people with users.")
    bound = math.ceil(result.hindsight * 1000) / 1000
    return [*lines, f"Even with hindsight, no plan could have passed a {name} of {bound:.3f}."]


def _verdict(result: BacktestResult) -> str:
    assert result.verdict is not None
    ours, rival = frozen_name(result, "learned"), frozen_name(result, result.verdict.rival)
    ratio = result.verdict.ratio
    metric = metric_name(result.verdict.metric, result.sizes)
    if math.isnan(ratio.value):
        cause = "a policy spent no power" if "efficiency" in metric else f"that of {rival} is 0"
        return f"{ours} cannot be compared with {rival} by a ratio of the {metric}: {cause}."
    found = f"{ratio.value:.2f} times the {metric} of {rival}, the best other policy"
    if math.isnan(ratio.low):
        return f"{ours} gave {found}; one user is too few for an interval."
    if result.verdict.ahead:
        return f"{ours} is ahead: it gave {found}{ratio.interval_text()}."
    is_tie = ratio.low - 1e-9 <= 1 <= ratio.high + 1e-9
    end = "This log cannot tell them apart." if is_tie else f"{rival} did better."
    return f"{ours} is not ahead: it gave {found}{ratio.interval_text()}. {end}"
