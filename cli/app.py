"""The command table, and the exit codes: 0 done, 1 the run found a failure, 2 bad input."""

import sys
from importlib.metadata import version
from typing import Annotated

import typer

from ..planner import InputError
from .terminal import say

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)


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
    except InputError as error:
        say(f"error: {error}", style="red")
        sys.exit(2)
