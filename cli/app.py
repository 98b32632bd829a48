"""The command table, and the exit codes: 0 done, 1 the run found a failure, 2 bad input."""

import sys
from importlib.metadata import version
from typing import Annotated

import typer

from ..planner import InputError
from ..planner.errors import RunError
from .commands.backtest import backtest
from .commands.chaos import chaos
from .commands.plan import plan
from .commands.reproduce import reproduce
from .commands.run import run
from .commands.sweep import sweep
from .commands.verify import verify
from .terminal import say

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
app.command()(plan)
app.command()(run)
app.command()(verify)
app.command()(chaos)
app.command()(sweep)
app.command()(reproduce)
app.command()(backtest)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"d2dcache {version('d2dcache')}")
        raise typer.Exit


@app.callback()
def _overview(
    _version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """Plan which phone caches which file, so that neighbours can serve each other."""


def main() -> None:
    try:
        app(prog_name="d2dcache")
    except (InputError, OSError, RunError) as error:
        say(f"error: {error}", style="red")
        sys.exit(1 if isinstance(error, RunError) else 2)
