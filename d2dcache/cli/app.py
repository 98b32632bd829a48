"""The entry point of the `d2dcache` command, and its table of commands.

The exit code is 0 when the job is done, 1 when it found a failure or could not go on, and 2 for bad
input.
"""

import re
import sys
from collections.abc import Iterator, Mapping
from importlib import import_module
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

from ..common.errors import InputError, RunError
from ..common.version import VERSION
from .terminal import listening, reserve_stdout_for_results, say, showing_phases

_COMMANDS = ("plan", "run", "verify", "chaos", "sweep", "reproduce", "backtest", "example")


def main() -> None:
    """Run the command that `sys.argv` names, and exit with its code."""
    if _names_own_code() and sys.platform == "linux":
        from .watcher import continue_in_child

        continue_in_child()
    try:
        with showing_phases():
            app(prog_name="d2dcache")
    except (InputError, OSError, RunError) as error:
        say(f"error: {error}", style="red")
        sys.exit(1 if isinstance(error, RunError) else 2)


def _without_types(parameters: list[Any]) -> list[Any]:
    """Hide Python's types from --help, such as <bool> beside a flag and <list[Path]>."""
    for parameter in parameters:
        if getattr(parameter, "is_flag", False):
            parameter.metavar = ""
        elif parameter.param_type_name == "argument":
            parameter.display_type_rich = lambda **_: None
    return parameters


class _Command(TyperCommand):
    """A command that shows what its job tells, and keeps own code from printing into its result."""

    def get_params(self, ctx: Any) -> list[Any]:
        return _without_types(super().get_params(ctx))

    def invoke(self, ctx: Any) -> Any:
        if _names_own_code():  # Only now, since --help writes to stdout too.
            reserve_stdout_for_results()
        with listening():
            return super().invoke(ctx)


class _LazyCommands(Mapping[str, Any]):
    """The commands by name. Each is built on demand, because that imports its job's code."""

    def __getitem__(self, name: str) -> Any:
        if name not in _COMMANDS:
            raise KeyError(name)
        alone = typer.Typer(add_completion=False)
        alone.command(name, cls=_Command)(
            getattr(import_module(f".commands.{name}", __package__), name)
        )
        return typer.main.get_command(alone)

    def __iter__(self) -> Iterator[str]:
        return iter(_COMMANDS)

    def __len__(self) -> int:
        return len(_COMMANDS)


class _Group(TyperGroup):
    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        self.commands = _LazyCommands()  # type: ignore[assignment]

    def get_params(self, ctx: Any) -> list[Any]:
        return _without_types(super().get_params(ctx))


app = typer.Typer(
    cls=_Group, no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False
)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"d2dcache {VERSION}")
        raise typer.Exit


@app.callback()
def _overview(
    _version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """Plan which phone caches which file, so that neighbours can serve each other."""


def _names_own_code() -> bool:
    """Whether the command line with which this process was started has a word like `mine.py:f`.

    A program that sets `sys.argv` and calls `main` is not forked, and keeps its stdout.
    """
    words = sys.argv[1:]
    names_code = any(re.search(r".:[^\W\d]", word) for word in words)
    return names_code and sys.orig_argv[-len(words) :] == words
