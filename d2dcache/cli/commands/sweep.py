"""`d2dcache sweep`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from ...studies.sweeps import report, sweeping
from ..flags import Json, with_flags
from ..terminal import say, show, show_json, show_table

_ROWS_SHOWN = 60

StudyFile = Annotated[
    str,
    typer.Argument(
        help="A study file in TOML, or a shipped study: figure-1 to figure-7, optimality-gap, "
        "refill-cost. Options override its keys.",
    ),
]


@with_flags(sweeping.SWEEP_JOB)
def sweep(study: StudyFile, *, out: Path, json: Json = False, **options: Any) -> None:
    """Compare designs over lists of parameters, with 95% intervals and a figure."""
    results = sweeping.sweep(study, out=out, **options)
    if json:
        show_json({"results": list(results.rows()), "failures": results.failures, "out": out})
    else:
        keys, measures, rows = report.values_table(results, _ROWS_SHOWN)
        show()
        show(results.study.title, style="bold")
        show_table([*keys, *(label.replace(" (", "\n(") for label in measures)], rows, len(keys))
        show(report.method_note(results, len(rows)))
        show(f"Results are in {out}; open report.html there.")
    for failure in results.failures:
        say(f"failed: {failure}", style="red")
    for trace in {failure.design: failure.traceback for failure in results.failures}.values():
        if trace:
            say(trace.rstrip())
    raise typer.Exit(1 if results.failures else 0)
