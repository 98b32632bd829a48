"""Options for commands that read tables or write CSV."""

import functools
import inspect
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer

from ..common.errors import InputWarning
from ..demand import ReadOptions
from .options import option
from .terminal import say

_PANEL = "Reading tables (found from the file unless given)"


def _text(metavar: str, help: str) -> Any:
    return option(help=help, panel=_PANEL, metavar=metavar)


_FLAGS = {
    "user_column": Annotated[str | None, _text("COLUMN", "Name, or number from 1.")],
    "file_column": Annotated[str | None, _text("COLUMN", "Name, or number from 1.")],
    "weight_column": Annotated[str | None, _text("COLUMN", "Name, number, or `none`.")],
    "time_column": Annotated[str | None, _text("COLUMN", "Name, number, or `none`.")],
    "size_column": Annotated[str | None, _text("COLUMN", "Name, number, or `none`.")],
    "weight_kind": Annotated[str | None, _text("KIND", "What weights count: views or time.")],
    "layout": Annotated[str | None, _text("KIND", "log (a row per event) or matrix.")],
    "header": Annotated[
        bool | None, option("--header/--no-header", help="A row names the columns.", panel=_PANEL)
    ],
    "delimiter": Annotated[str | None, _text("TEXT", "Between cells; also `tab` or `space`.")],
    "encoding": Annotated[str | None, _text("NAME", "Such as cp1250 or shift_jis.")],
    "decimal": Annotated[str | None, _text("MARK", "point or comma.")],
    "date_order": Annotated[str | None, _text("ORDER", "dmy, mdy or ymd, for 01/02/03.")],
    "time_unit": Annotated[str | None, _text("UNIT", "s, ms, us or ns, for numeric times.")],
    "sheet": Annotated[str | None, _text("NAME", "The sheet of a workbook.")],
    "skip_bad_rows": Annotated[
        bool | None,
        option("--skip-bad-rows", help="Count and skip rows that cannot be read.", panel=_PANEL),
    ],
}

TableFiles = Annotated[
    list[Path],
    typer.Argument(
        metavar="TABLE...",
        help="A log, or a matrix of users by files: files, a folder, a pattern, or - for a pipe.",
    ),
]
Members = Annotated[
    Path | None,
    option(
        help="Table of user, cluster and optionally active, weight, x, y (metres) or lat, lon.",
        panel="Model",
        metavar="FILE",
    ),
]
ExcelCsv = Annotated[
    bool,
    option(
        "--excel-csv", help="Write ids like 007 so that spreadsheets keep them.", panel="Output"
    ),
]


@contextmanager
def _warnings_as_sentences() -> Iterator[None]:
    """A doubt about a table is for its owner, who has no use for a line of our code."""
    show_others = warnings.showwarning

    def show(message: Warning | str, category: type[Warning], *rest: Any, **more: Any) -> None:
        if issubclass(category, InputWarning):
            say(f"Warning: {message}.")
        else:
            show_others(message, category, *rest, **more)

    with warnings.catch_warnings(action="default", category=InputWarning):
        warnings.showwarning = show
        yield


def with_reading_options(command: Callable[..., None]) -> Callable[..., None]:
    """Turn a command's keyword-only parameter `reading: ReadOptions` into a flag for each field."""
    signature = inspect.signature(command)
    own = [parameter for name, parameter in signature.parameters.items() if name != "reading"]
    flags = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=flag)
        for name, flag in _FLAGS.items()
    ]

    @functools.wraps(command)
    def with_flags(**options: Any) -> None:
        given = {name: value for name in _FLAGS if (value := options.pop(name)) is not None}
        with _warnings_as_sentences():
            command(reading=ReadOptions(**given), **options)

    with_flags.__dict__["__signature__"] = signature.replace(parameters=own + flags)
    with_flags.__annotations__ = {each.name: each.annotation for each in own + flags}
    return with_flags
