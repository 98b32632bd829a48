"""The options that several jobs share, beyond the model's `Settings` and the `ReadOptions`."""

import json
import os
from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Annotated, Any, ClassVar

from ..common.config import overridden, plain_values, read_toml
from ..common.errors import InputError
from ..common.options import Clash, Option, Options, declared, needs, no_effect, replaces
from ..demand import Generator
from ..planner import Settings
from ..planner.problem import MAX_FILES, MAX_USERS
from ..planner.settings import SIDE_HAS_OTHER_USES
from ..planner.solvers import is_own
from ..tables.options import ReadOptions

NO_FILE = Path("(not one file)")
"""The path that stands, in settings, for a table in memory or a list of files."""
DEADLINE = "1h"
"""The default of --deadline."""

Amount = str | float | None
"""A number, or text with a unit."""

table_option = partial(Option, metavar="FILE", is_table=True)
_MOVEMENT = "Movement and sizes"

# Each of these is a field of some jobs only.
LogOption = Annotated[
    Path | None,
    table_option("A viewing log.", "Users", default_text="generated", is_repeatable=True),
]
MembersOption = Annotated[
    Path | None,
    table_option(
        "Table of user, cluster, and perhaps active, weight, limits and position.", "Users"
    ),
]
INACTIVE = Option("Users per cluster who serve but never request.", "Users", 0, MAX_USERS)
EstimatorOption = Annotated[str, Option("From log to preferences: learned, counts.", "Users")]
GeneratorOption = Annotated[Generator, Option("The law of generated users' tastes.")]
FilesOption = Annotated[int, Option("Files to plan over.", "Users", 1, MAX_FILES)]
DriftOption = Annotated[
    float, Option("Share of generated users whose taste changes in each epoch.", "Users", 0, 1)
]


class InputSettings(Settings, frozen=True, kw_only=True):
    """What `plan`, `run`, `backtest` and `sweep` all take. See docs/movement.md and sizes.md."""

    contacts: Annotated[
        Path | None,
        table_option(
            "Who met whom, or positions. The objective becomes hit-rate.",
            _MOVEMENT,
            is_repeatable=True,
        ),
    ] = None
    contact_columns: Annotated[
        str | tuple[str, ...] | None,
        Option(
            "The trace's columns in order, from i, j, t, start, end, duration, person, place, x, "
            "y, latitude, longitude and skip.",
            _MOVEMENT,
            metavar="NAMES",
        ),
    ] = None
    deadline: Annotated[
        Amount,
        Option("How long a request may wait.", _MOVEMENT, metavar="TIME", default_text=DEADLINE),
    ] = None
    range: Annotated[
        Amount, Option("For positions: how near is a contact.", _MOVEMENT, metavar="METRES")
    ] = None
    sizes: Annotated[Path | None, table_option("Table of file and size.", _MOVEMENT)] = None
    capacity: Annotated[
        Amount,
        Option("Size of a cache, such as 8GB. Replaces --cache-size.", _MOVEMENT, metavar="SIZE"),
    ] = None
    segment: Annotated[
        Amount,
        Option(
            "Files are cached in pieces this long.",
            _MOVEMENT,
            metavar="SIZE",
            default_text="chosen",
        ),
    ] = None
    reading: Annotated[ReadOptions, Option("All the reading options as one value.")] = ReadOptions()

    _clashes: ClassVar[tuple[Clash, ...]] = (
        needs("contacts", "contact_columns", "deadline", "range"),
        needs("capacity", "sizes", "segment"),
        no_effect("without capacity", "size_column", unless=("capacity", "size_column=none")),
        replaces("capacity", "sets the size of a cache", "cache_size"),
        replaces("contacts", "gives the links", "link", unless=("plans as if nobody moved",)),
        no_effect(
            "beside contacts, unless the power is controlled",
            "side_m",
            beside=("contacts",),
            unless=(*SIDE_HAS_OTHER_USES, "plans as if nobody moved"),
        ),
        no_effect(
            "since no log is read",
            *("file_column", "weight_column", "time_column", "size_column"),
            *("layout", "header", "delimiter", "sheet", "where", "query", "quotes"),
            unless=("reads log",),
        ),
        no_effect(
            "since neither a log nor members are read",
            "user_column",
            unless=("reads log", "reads members"),
        ),
        no_effect(
            "since neither a log nor a trace is read",
            *("date_order", "time_unit", "time_format"),
            unless=("reads log", "reads contacts"),
        ),
        no_effect(
            "since no table is read",
            *("encoding", "decimal", "skip_bad_rows", "accept"),
            unless=("reads log", "reads members", "reads contacts", "reads sizes"),
        ),
    )

    def values(self) -> dict[str, Any]:
        """The settings as plain data, from which the same settings can be made again."""
        return dict(json.loads(json.dumps(plain_values(self))))


class Output(Options, frozen=True, kw_only=True):
    """Where and how a job writes its results."""

    out: Annotated[Path | None, Option("Folder for the results.", "Output", metavar="FOLDER")] = (
        None
    )
    excel_csv: Annotated[
        bool, Option("Write ids like 007 so that spreadsheets keep them.", "Output")
    ] = False

    _clashes = (no_effect("without out, since no file is written", "excel_csv", unless=("out",)),)


class ResumableOutput(Output, frozen=True, kw_only=True):
    """The output of a job that can go on after an interruption."""

    resume: Annotated[bool, Option("Continue the interrupted job in --out.", "Output")] = False


def table_keys(kind: type[Options]) -> list[str]:
    """The options whose values are tables."""
    return [key for key, field in declared(kind).items() if field.option.is_table]


def file_values(path: str | os.PathLike[str], kind: type[Options]) -> dict[str, Any]:
    """Read the values in a settings file, where the path of a table is relative to that file.

    A file may name no solver of the user's own, since reading it must never run code.
    """
    values = read_toml(Path(path))
    if name := next(filter(is_own, _solvers(values)), None):
        raise InputError(
            f"{path} names the code {name!r}, and a file may name only a built-in solver; drop "
            "it there, and pass it with --solver"
        )
    for key in table_keys(kind):
        if isinstance(values.get(key), str):
            values[key] = Path(path).parent / values[key]
    return values


def layered(base: Mapping[str, Any], options: Mapping[str, Any]) -> dict[str, Any]:
    """Lay a caller's options over the values of a file or of settings.

    A caller's capacity or mix of sizes also replaces their cache size, and a trace makes hit-rate
    the default objective.
    """
    values = dict(base)
    if options.get("capacity") is not None or options.get("cache_sizes") is not None:
        values.pop("cache_size", None)
    values = overridden(values, plain_values(options))
    if values.get("contacts") is not None:  # Throughput and power assume that nobody waits.
        values.setdefault("objective", "hit-rate")
    return values


def _solvers(value: object, key: str = "") -> Iterator[str]:
    """The names under every key `solver` in nested values, however deep."""
    if isinstance(value, dict):
        for inner, each in value.items():
            yield from _solvers(each, inner)
    elif isinstance(value, list):
        for each in value:
            yield from _solvers(each, key)
    elif key == "solver":
        yield str(value)
