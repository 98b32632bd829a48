"""The command table, and the exit codes: 0 done, 1 the run found a failure, 2 bad input."""

import sys
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

from ..common.errors import RunError
from ..planner import InputError
from .commands.backtest import backtest
from .commands.chaos import chaos
from .commands.example import example
from .commands.plan import plan
from .commands.reproduce import reproduce
from .commands.run import run
from .commands.sweep import sweep
from .commands.verify import verify
from .terminal import say, showing_phases


def _without_types(parameters: list[Any]) -> list[Any]:
    """Typer would show <bool> beside a flag, as if it took a value."""
    for parameter in parameters:
        if getattr(parameter, "is_flag", False):
            parameter.metavar = ""
    return parameters


class _Command(TyperCommand):
    def get_params(self, ctx: Any) -> list[Any]:
        return _without_types(super().get_params(ctx))


class _Group(TyperGroup):
    def get_params(self, ctx: Any) -> list[Any]:
        return _without_types(super().get_params(ctx))


app = typer.Typer(
    cls=_Group, no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False
)
for _command in (plan, run, verify, chaos, sweep, reproduce, backtest, example):
    app.command(cls=_Command)(_command)


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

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
        with showing_phases():
            app(prog_name="d2dcache")
    except (InputError, OSError, RunError) as error:
        say(f"error: {error}", style="red")
        sys.exit(1 if isinstance(error, RunError) else 2)
