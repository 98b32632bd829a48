"""`d2dcache verify`."""

from pathlib import Path
from typing import Annotated

import typer

from .. import options
from ..terminal import progress_bar, show, show_json


def verify(
    run_dir: Annotated[Path, typer.Argument(help="The folder of a run, with its journal.")],
    json: options.Json = False,
) -> None:
    """Recompute every committed epoch of a run from its journal, and name any that differs."""
    from ... import simulation

    with progress_bar("Clusters") as progress:
        result = simulation.verify(run_dir, progress)
    if json:
        show_json(result)
    else:
        for mismatch in result.details:
            show(f"cluster {mismatch.cluster}, epoch {mismatch.epoch}: {mismatch.reason}")
        verdict = f"Epochs checked: {result.epochs_checked:,}. Mismatches: {result.mismatches:,}."
        show(verdict, style="bold red" if result.mismatches else "bold green")
    raise typer.Exit(1 if result.mismatches else 0)
