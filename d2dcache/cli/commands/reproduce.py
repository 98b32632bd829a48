"""`d2dcache reproduce`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from ...common.options import declared
from ...studies import Study
from ...studies.paper import reproduction
from ...studies.sweeps.sweeping import SWEEP_JOB
from ..flags import Json, with_flags
from ..terminal import say, show, show_json

Quick = Annotated[
    bool, typer.Option("--quick", help="Use a fifteenth of the realisations, for wider intervals.")
]
_FIXED_BY_THE_PAPER = declared(Study).keys() - {"log", "estimator", "seed"}


@with_flags(SWEEP_JOB, without=_FIXED_BY_THE_PAPER)
def reproduce(*, quick: Quick = False, out: Path, json: Json = False, **options: Any) -> None:
    """Compute the paper's seven result figures, and test its claims."""
    figures, claims = reproduction.reproduce(quick, out=out, **options)
    failures = [
        f"figure {number}: {failure}"
        for number, results in figures.items()
        for failure in results.failures
    ]
    if json:
        show_json({"claims": claims, "quick": quick, "failures": failures, "out": out})
    else:
        show()
        for claim in claims:
            show(f"{claim.verdict}: {claim.claim}", style="green" if claim.holds else "bold red")
            show(f"    paper: {claim.paper}")
            show(f"    ours:  {claim.measured}")
        show()
        show(reproduction.claims_held(claims), style="bold")
        show(f"Results are in {out}; open report.html there.")
    for failure in failures:
        say(f"failed: {failure}", style="red")
    # A claim that fails is a result like any other; only work that was lost is an error.
    raise typer.Exit(1 if failures else 0)
