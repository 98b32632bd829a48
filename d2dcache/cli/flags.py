"""A command's flags, made from the options that its job declares."""

import inspect
from collections.abc import Callable, Collection
from contextlib import nullcontext
from pathlib import Path
from typing import Annotated, Any, get_args

import typer

from ..common.folders import folder_under_runs
from ..common.options import Declared, declared, flag_of
from ..inputs.jobs import Job
from ..tables.options import READING, ReadOptions

Command = Callable[..., None]

Json = Annotated[
    bool,
    typer.Option(
        "--json", help="Print one JSON object; progress goes to stderr.", rich_help_panel="Output"
    ),
]
TableFiles = Annotated[
    list[Path],
    typer.Argument(
        metavar="TABLE",
        help="A log, or a matrix of users by files: files, a folder, a pattern, or - for a pipe.",
    ),
]
_METAVARS = {int: "N", float: "NUMBER", str: "NAME"}


def _show_reading_help(context: typer.Context, is_wanted: bool) -> None:
    """Show the command's help with only the reading options, which --help leaves out."""
    if is_wanted:
        for parameter in context.command.params:
            vars(parameter)["hidden"] = parameter.name not in declared(ReadOptions)
        typer.echo(context.get_help())
        raise typer.Exit


_READING_HELP = inspect.Parameter(
    "help_reading",
    inspect.Parameter.KEYWORD_ONLY,
    default=False,
    annotation=Annotated[
        bool,
        typer.Option(
            "--help-reading",
            help=f"Explain {', '.join(map(flag_of, declared(ReadOptions)))}. A table that needs "
            "one is refused with its name.",
            rich_help_panel=READING,
            callback=_show_reading_help,
            is_eager=True,
        ),
    ],
)


def with_flags(job: Job, without: Collection[str] = ()) -> Callable[[Command], Command]:
    """Give a command a flag for each of its job's options, except those in `without`.

    The command gets the flags that were set as keywords. Unless the user names a folder or resumes,
    `out` is a new folder under runs/.
    """
    flags = {
        key: each for key, each in job.options.items() if each.option.group and key not in without
    }

    def decorate(command: Command) -> Command:
        def call(help_reading: bool = False, **arguments: Any) -> None:
            given = {key: each for key, each in arguments.items() if each is not None}
            for key in given.keys() & flags.keys():
                if isinstance(given[key], list) and len(given[key]) == 1:
                    given[key] = given[key][0]
            is_new = not (given.get("out") or given.get("resume"))
            folder = (
                folder_under_runs(command.__name__) if is_new else nullcontext(given.get("out"))
            )
            with folder as out:
                command(**given | {"out": out})

        own = inspect.signature(command).parameters.values()
        parameters = [each for each in own if each.name not in ("out", "options")]
        parameters += [_parameter(key, each) for key, each in flags.items()]
        parameters += [_READING_HELP] * ("reading" in job.options)
        parameters.sort(key=lambda each: each.name == "json")
        vars(call)["__signature__"] = inspect.Signature(parameters)
        call.__annotations__ = {each.name: each.annotation for each in parameters}
        call.__name__, call.__doc__ = command.__name__, command.__doc__
        return call

    return decorate


def _parameter(key: str, field: Declared) -> inspect.Parameter:
    """Make the parameter from which Typer builds an option's flag.

    Its default is None, so that a flag which is left out does not override a settings file.
    """
    kinds = {*(get_args(field.type) or [field.type])} - {type(None), ...}
    kind: Any = kinds.pop() if len(kinds) == 1 else str
    if field.option.is_repeatable:
        kind = list[kind]
    flag = field.option.flag or flag_of(key)
    if kind is bool and field.default is not False:
        flag += f"/--no-{flag[2:]}"
    option = typer.Option(
        flag,
        help=field.description + " Default: a new one under runs/." * (key == "out"),
        rich_help_panel=field.option.group,
        metavar=field.option.metavar or _METAVARS.get(kind),
        show_default=False,
        hidden=field.option.group == READING,
    )
    annotation = Annotated[kind | None, option]
    return inspect.Parameter(
        key, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation
    )
