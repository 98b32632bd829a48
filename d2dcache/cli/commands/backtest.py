"""`d2dcache backtest`."""

from pathlib import Path
from typing import Any

from ...studies.backtests import backtesting
from ...studies.backtests.report import INVITATION, BacktestReport
from ..flags import Json, TableFiles, with_flags
from ..terminal import say, show, show_summary, show_table


@with_flags(backtesting.BACKTEST_JOB)
def backtest(log: TableFiles, *, out: Path, json: Json = False, **options: Any) -> None:
    """Play a log's later requests under each policy, and say what peers save and which to use."""
    result = backtesting.backtest(log, out=out, **options)
    report = BacktestReport(result)
    for note in result.notes[1:]:
        say(note)
    if json:
        show_summary(out)
        for line in report.caveats():
            say(line)
    else:
        _show_answer(report)
    (say if json else show)(f"Results are in {out}; open report.html.")


def _show_answer(report: BacktestReport) -> None:
    show(report.answer(), style="bold")
    show(report.recommendation(), style="bold")
    for line in report.caveats():
        show(line)
    table = report.main_table()
    show()
    show(report.extent())
    show(f"{table.caption}:")
    show_table(table.headers, [list(map(str, row)) for row in table.rows], text_columns=2)
    for line in report.about_adaptive():
        show(line)
    show(INVITATION)
    show(f"  {report.result.run_command}")
