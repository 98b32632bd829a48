"""Options that several commands share. Each defaults to None, so that a file can set it."""

from pathlib import Path
from typing import Annotated, Any

import typer

from ..planner.objectives import OBJECTIVES
from ..planner.solvers import SOLVERS


def option(*names: str, help: str, panel: str, default: object = None, **extra: Any) -> Any:
    """An option whose help shows the default that applies when neither it nor a file sets it."""
    shown = False if default is None else str(default)
    return typer.Option(*names, help=help, rich_help_panel=panel, show_default=shown, **extra)


def given(**options: Any) -> dict[str, Any]:
    """The options that the user set."""
    return {name: value for name, value in options.items() if value is not None}


def _model(*names: str, help: str, default: object = None, **extra: Any) -> Any:
    return option(*names, help=help, panel="Model", default=default, **extra)


CacheSize = Annotated[int | None, _model(help="Files each user caches, S.", default=10)]
Objective = Annotated[str | None, _model(help=", ".join(OBJECTIVES) + ".", default="throughput")]
Zeta = Annotated[float | None, _model(help="Weight of the hit rate in `tradeoff`.", default=1)]
Solver = Annotated[
    str | None,
    _model(help=f"{', '.join(SOLVERS)}, or your own as FILE.py:FUNCTION.", default="iterative"),
]
Inactive = Annotated[
    int | None, _model(help="Users per cluster who serve but never request.", default=0)
]
Side = Annotated[float | None, _model("--side", help="Side of a cluster in metres.", default=80)]
PowerDbm = Annotated[
    str | None,
    _model(
        help="D2D transmit power, or `controlled` to follow the side.", default=20, metavar="DBM"
    ),
]
Link = Annotated[float | None, _model(help="One link probability, in place of the channel model.")]
RefillCost = Annotated[
    float | None,
    _model(help="Charge per newly downloaded copy, in the objective's unit.", default=0),
]
Seed = Annotated[int | None, _model(help="Seed of every random choice.", default=0)]

Backend = Annotated[
    str | None,
    option(help="ray, or local for this process alone.", panel="Execution", default="ray"),
]
Address = Annotated[
    str | None, option(help="Join the Ray cluster at HOST:PORT, or `auto`.", panel="Execution")
]
Cpus = Annotated[
    int | None, option(help="Most cores that the local Ray cluster may use.", panel="Execution")
]

Out = Annotated[
    Path | None, option(help="Folder for the results.", panel="Output", default="runs/…")
]
Resume = Annotated[
    bool, option("--resume", help="Continue the interrupted job in --out.", panel="Output")
]
Json = Annotated[
    bool, option("--json", help="Print one JSON object; progress goes to stderr.", panel="Output")
]
