"""How sweeps and the paper's claims read, in the terminal and in their reports."""

import itertools
import math
from collections.abc import Mapping, Sequence
from pathlib import Path

from ...reports.metrics import NO_POWER
from ...reports.page import Block, Figure, Paragraph, Section, Table, settings_table, write_report
from ...studies.intervals import Interval
from ...studies.paper.claims import CLAIM_HEADERS, Claim
from ...studies.paper.reproduction import figure_folder
from ...studies.sweeps.measures import MEASURES
from ...studies.sweeps.results import Results, shown_interval
from ...studies.sweeps.study import Panel, Parameters, shown
from ...studies.sweeps.sweeping import CSV_NAME, FIGURE_STEM
from ..terminal import show, show_table

_ROWS_IN_TERMINAL = 60
_ROWS_IN_REPORT = 2_000


def show_sweep(results: Results, folder: Path) -> None:
    keys, measures, rows = _table(results, _ROWS_IN_TERMINAL)
    show()
    show(results.study.title, style="bold")
    show_table([*keys, *(label.replace(" (", "\n(") for label in measures)], rows, len(keys))
    show(_method(results, len(rows)))
    show(f"Results are in {folder}; open report.html there.")


def write_sweep_report(results: Results, folder: Path) -> None:
    sections = [
        Section("Results", _result_blocks(results, folder, folded=False)),
        Section("Settings", [settings_table(results.study)]),
    ]
    write_report(folder / "report.html", results.study.title, sections)


def show_claims(claims: Sequence[Claim], folder: Path) -> None:
    show()
    for claim in claims:
        show(f"{claim.verdict}: {claim.claim}", style="green" if claim.holds else "bold red")
        show(f"    paper: {claim.paper}")
        show(f"    ours:  {claim.measured}")
    show()
    show(_tally(claims), style="bold")
    show(f"Results are in {folder}; open report.html there.")


def write_reproduction_report(
    figures: Mapping[int, Results], claims: Sequence[Claim], folder: Path
) -> None:
    log = figures[1].study.log
    users = f"The users come from {log.name}." if log else "The users are generated."
    verdicts = [
        [claim.verdict, *claim.cells[:3]] for claim in sorted(claims, key=lambda each: each.holds)
    ]
    tests = [[claim.claim, claim.test] for claim in claims]
    overview: list[Block] = [
        Paragraph(f"{_tally(claims)} {users}"),
        Table(["Verdict", *CLAIM_HEADERS[:3]], verdicts),
        Table(["Claim", "Test"], tests, "The tests, fixed before measuring", folded=True),
    ]
    sections = [Section("Claims", overview)]
    for number, results in figures.items():
        settings = settings_table(results.study)
        blocks = [
            Paragraph(f"{results.study.title}."),
            *_result_blocks(results, figure_folder(folder, number), folded=True),
            Table(settings.headers, settings.rows, "Settings", folded=True),
        ]
        sections.append(Section(f"Figure {number}", blocks))
    write_report(folder / "report.html", "The paper's results, reproduced", sections)


def _tally(claims: Sequence[Claim]) -> str:
    tally = f"{sum(claim.holds for claim in claims)} of {len(claims)} claims hold."
    if any(claim.calibration for claim in claims):
        tally += " The generator was chosen to meet those marked calibration; they confirm nothing."
    return tally


def _result_blocks(results: Results, folder: Path, folded: bool) -> list[Block]:
    keys, measures, rows = _table(results, _ROWS_IN_REPORT)
    blocks: list[Block] = [
        Figure(folder / f"{FIGURE_STEM}.png", _method(results, len(rows))),
        Table([*keys, *measures], rows, "Values", folded),
    ]
    if results.failures:
        failures = [[str(failure)] for failure in results.failures]
        blocks.insert(0, Table(["Design, point and cause"], failures, "Failures"))
    return blocks


def _method(results: Results, rows_shown: int) -> str:
    study = results.study
    method = f"Means of {study.realisations:,} realisations, with Student-t 95% intervals."
    if study.contacts:
        method += " Users are paired with the trace's people at random, and face its second half."
    rows = len(study.grid) * len(results.designs) * len(study.evaluations)
    if rows_shown < rows:
        method += f" The table stops after {rows_shown:,} of {rows:,} rows; {CSV_NAME} has all."
    return method


def _table(results: Results, most_rows: int) -> tuple[list[str], list[str], list[list[str]]]:
    """Headers for the keys and the figure's measures, and a row for each design and point."""
    study = results.study
    across = [Panel(y=panel.x) for panel in study.panels if panel.x in MEASURES]
    columns = {study.label(panel): panel for panel in (*across, *study.shown_panels)}
    names_evaluation = len(study.evaluations) > 1
    places = itertools.product(study.grid, results.designs, study.evaluations)
    rows = []
    for point, design, evaluation in itertools.islice(places, most_rows):
        found = [_shown(results, each, design, evaluation, point) for each in columns.values()]
        names = [*map(shown, point.values()), design, *[evaluation] * names_evaluation]
        rows.append([*names, *found])
    return [*study.axes, "Design", *["Evaluation"] * names_evaluation], list(columns), rows


def _shown(results: Results, panel: Panel, design: str, evaluation: str, point: Parameters) -> str:
    if MEASURES[panel.y].denominator == "power_w":
        power, throughput = (
            results.estimate(measure, design, evaluation, **point).interval.value
            for measure in ("power_w", "throughput_bps")
        )
        if throughput > 0 and not power:
            return NO_POWER
    return _with_error(shown_interval(results, panel, design, evaluation, point))


def _with_error(interval: Interval) -> str:
    """To four significant digits, and three decimals at most."""
    value, half_width = interval
    if not math.isfinite(value):
        return "n/a"
    decimals = min(3, max(0, 3 - math.floor(math.log10(abs(value))))) if value else 0
    return f"{value:,.{decimals}f} ± {half_width:,.{decimals}f}"
