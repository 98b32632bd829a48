"""`d2dcache backtest`."""

from pathlib import Path
from typing import Any

from ...studies.backtests import backtesting, report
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
    else:
        for line in report.extent(result):
            show(line)
        for table in report.main_tables(result):
            show_table(table.headers, [list(map(str, row)) for row in table.rows])
        for place, line in enumerate(report.findings(result)):
            show(line, style="" if place else "bold")
    (say if json else show)(f"Results are in {out}; open report.html.")
