"""Options for commands that read tables or write CSV."""

import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

from ..demand import ReadOptions
from .options import option

_PANEL = "Reading tables (found from the file unless given)"


def _text(metavar: str, help: str) -> Any:
    return option(help=help, panel=_PANEL, metavar=metavar)


_FLAGS = {
    "user_column": Annotated[str | None, _text("COLUMN", "Name, or number from 1.")],
    "file_column": Annotated[str | None, _text("COLUMN", "Name, or number from 1.")],
    "weight_column": Annotated[str | None, _text("COLUMN", "Name, number, or `none`.")],
    "time_column": Annotated[str | None, _text("COLUMN", "Name, number, or `none`.")],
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
}

Members = Annotated[
    Path | None,
    option(
        help="Table of user, cluster and optionally active, weight, x, y (metres).",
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
        reading = ReadOptions(**{name: options.pop(name) for name in _FLAGS})
        command(reading=reading, **options)

    with_flags.__dict__["__signature__"] = signature.replace(parameters=own + flags)
    with_flags.__annotations__ = {each.name: each.annotation for each in own + flags}
    return with_flags
