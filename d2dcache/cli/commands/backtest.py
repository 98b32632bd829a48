"""`d2dcache backtest`."""

from pathlib import Path
from typing import Any

from ...reports.page import Table
from ...studies.backtests import backtesting, report
from ...studies.backtests.results import BacktestResult
from ..flags import Json, TableFiles, with_flags
from ..terminal import say, show, show_summary, show_table


@with_flags(backtesting.BACKTEST_JOB, without=["refill_cost"])
def backtest(log: TableFiles, *, out: Path, json: Json = False, **options: Any) -> None:
    """Plan from a log's past, and find which policy costs least on what people watched next."""
    result = backtesting.backtest(log, out=out, **options)
    for note in result.notes[1:]:
        (say if json else show)(note)
    if json:
        show_summary(out)
    else:
        _show_result(result)
    (say if json else show)(f"Results are in {out}; open report.html.")


def _show_result(result: BacktestResult) -> None:
    """The replay's answer, or without a replay the scores of frozen caches."""
    if replay := report.traffic_report(result):
        table = replay.main_table()
        show(replay.extent(result.clusters))
        show()
        show(replay.recommendation(), style="bold")
        show(f"{table.caption}:")
        _show_table(table, text_columns=2)
        findings = replay.findings()
    else:
        for line in report.extent(result):
            show(line)
        show()
        show("If caches were filled for free, and then left as they are:", style="bold")
        for table in report.main_tables(result):
            _show_table(table)
        findings = report.findings(result)
    for line in findings:
        show(line)


def _show_table(table: Table, text_columns: int = 1) -> None:
    show_table(table.headers, [list(map(str, row)) for row in table.rows], text_columns)
