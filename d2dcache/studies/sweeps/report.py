"""A sweep's results for people: its table, its figure and its report."""

import itertools
import math
from pathlib import Path

from ...common.csv_output import CsvWriter
from ...common.intervals import Interval
from ...common.phases import phase
from ...reports.metrics import NO_POWER
from ...reports.page import Block, Figure, Section, Table, settings_table, write_report
from .measures import MEASURES
from .results import Results, shown_interval
from .study import Panel, Parameters, shown

CSV_NAME = "results.csv"
FIGURE_STEM = "figure"
_ROWS_IN_REPORT = 2_000


def write_results(results: Results, folder: Path, excel: bool) -> None:
    """Write results.csv and the figure."""
    from .plots import draw_figure

    header = [*dict.fromkeys([*results.study.axes, "design", "solver", "evaluation", "measure"])]
    header += ["value", "low", "high", "realisations", *["meaning"] * results.study.has_sizes]
    with CsvWriter(folder / CSV_NAME, header, excel) as table:
        table.write_rows([row[key] for key in header] for row in results.rows())
    with phase("Drawing the figure"):
        draw_figure(results, folder / FIGURE_STEM)


def write_sweep_report(results: Results, folder: Path) -> None:
    sections = [
        Section("Results", result_blocks(results, folder, folded=False)),
        Section("Settings", [settings_table(results.study)]),
    ]
    write_report(folder / "report.html", results.study.title, sections)


def result_blocks(results: Results, folder: Path, folded: bool) -> list[Block]:
    """The figure, the table of values and any failures, as parts of an HTML report."""
    keys, measures, rows = values_table(results, _ROWS_IN_REPORT)
    blocks: list[Block] = [
        Figure(folder / f"{FIGURE_STEM}.png", method_note(results, len(rows))),
        Table([*keys, *measures], rows, "Values", folded),
    ]
    if results.failures:
        failures = [[str(failure)] for failure in results.failures]
        blocks.insert(0, Table(["Design, point and cause"], failures, "Failures"))
    return blocks


def method_note(results: Results, rows_shown: int) -> str:
    """The caption that says how the values were estimated, and whether the table is cut short."""
    study = results.study
    method = f"Means of {study.realisations:,} realisations, with Student-t 95% intervals."
    if study.contacts:
        method += " Users are paired with the trace's people at random, and face its second half."
    rows = len(study.grid) * len(results.designs) * len(study.evaluations)
    if rows_shown < rows:
        method += f" The table stops after {rows_shown:,} of {rows:,} rows; {CSV_NAME} has all."
    return method


def values_table(results: Results, most_rows: int) -> tuple[list[str], list[str], list[list[str]]]:
    """Headers for the keys and the figure's measures, and a row for each design and point."""
    study = results.study
    across = [Panel(y=panel.x) for panel in study.panels if panel.x in MEASURES]
    columns = {study.label(panel): panel for panel in (*across, *study.shown_panels)}
    names_evaluation = len(study.evaluations) > 1
    places = itertools.product(study.grid, results.designs, study.evaluations)
    rows = []
    for point, design, evaluation in itertools.islice(places, most_rows):
        found = [_shown(results, each, design, evaluation, point) for each in columns.values()]
        names = [
            *map(shown, point.values()),
            results.label(design),
            *[evaluation] * names_evaluation,
        ]
        rows.append([*names, *found])
    return [*study.axes, "Design", *["Evaluation"] * names_evaluation], list(columns), rows


def _shown(results: Results, panel: Panel, design: str, evaluation: str, point: Parameters) -> str:
    """One cell of the table of values."""
    if MEASURES[panel.y].denominator == "power_w":
        power, throughput = (
            results.estimate(measure, design, evaluation, **point).interval.value
            for measure in ("power_w", "throughput_bps")
        )
        if throughput > 0 and not power:
            return NO_POWER
    return _with_error(shown_interval(results, panel, design, evaluation, point))


def _with_error(interval: Interval) -> str:
    """Write a value ± its half-width, to four significant digits and at most three decimals."""
    value, half_width = interval
    if not math.isfinite(value):
        return "n/a"
    decimals = min(3, max(0, 3 - math.floor(math.log10(abs(value))))) if value else 0
    return f"{value:,.{decimals}f} ± {half_width:,.{decimals}f}"
