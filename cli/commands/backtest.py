"""`d2dcache backtest`."""

from pathlib import Path
from typing import Any

from ...reports.page import Table
from ...studies.backtests import backtesting, report
from ...studies.traffic.report import traffic_findings, traffic_table
from ..flags import Json, TableFiles, with_flags
from ..terminal import say, show, show_summary, show_table


@with_flags(backtesting.BACKTEST_JOB)
def backtest(log: TableFiles, *, out: Path, json: Json = False, **options: Any) -> None:
    """Plan from a log's past, and score several policies on what people watched next."""
    result = backtesting.backtest(log, out=out, **options)
    for note in result.notes[1:]:
        (say if json else show)(note)
    if json:
        show_summary(out)
        say(f"Results are in {out}; open report.html.")
        return
    for line in report.extent(result):
        show(line)
    show()
    show("If caches were filled for free, and lru were frozen at the cut:", style="bold")
    for table in report.main_tables(result):
        _show(table)
    for line in report.findings(result):
        show(line)
    show(f"Results are in {out}; open report.html.")
    if traffic := result.traffic:
        table = traffic_table(traffic, bool(result.sizes))
        show()
        show("What the base station sends", style="bold")
        show(f"{table.caption}:")
        _show(table)
        *others, verdict = traffic_findings(traffic, bool(result.sizes))
        for line in others:
            show(line)
        show(verdict, style="bold")


def _show(table: Table) -> None:
    show_table(table.headers, [list(map(str, row)) for row in table.rows])
