"""`d2dcache verify`, which checks a run's journal and lists the epochs that differ."""

from pathlib import Path
from typing import Annotated

import typer

from ..flags import Json
from ..terminal import progress_bar, show, show_json

_MISMATCHES_SHOWN = 50

OwnSolver = Annotated[
    str | None,
    typer.Option(help="Your own solver, if the run had one.", metavar="FILE.py:FUNCTION"),
]


def verify(
    run_dir: Annotated[Path, typer.Argument(help="The folder of a run, with its journal.")],
    solver: OwnSolver = None,
    json: Json = False,
) -> None:
    """Recompute every committed epoch of a run from its journal, and name any that differs."""
    from ... import simulation

    with progress_bar("Clusters") as progress:
        result = simulation.verify(run_dir, progress, solver=solver)
    if json:
        show_json(result)
    else:
        for mismatch in result.details[:_MISMATCHES_SHOWN]:
            show(f"cluster {mismatch.cluster}, epoch {mismatch.epoch}: {mismatch.reason}")
        if result.mismatches > _MISMATCHES_SHOWN:
            show(f"and {result.mismatches - _MISMATCHES_SHOWN:,} more; --json lists them all.")
        if not result.finished:
            show("The run is unfinished. It can be resumed.")
        verdict = f"Epochs checked: {result.epochs_checked:,}. Mismatches: {result.mismatches:,}."
        show(verdict, style="bold red" if result.mismatches else "bold green")
    raise typer.Exit(1 if result.mismatches else 0)
