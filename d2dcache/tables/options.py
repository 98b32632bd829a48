"""What a user can say about a table when it does not say so itself."""

import re
import warnings
from collections.abc import Mapping
from datetime import UTC, datetime
from functools import partial
from typing import Annotated, Any

from msgspec.structs import force_setattr

from ..common.errors import InputError, require_known
from ..common.options import Option, Options

UNITS_PER_SECOND = {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9}
"""The units in which Unix times are written. A number's size tells them apart."""
SECONDS_PER_UNIT = {"min": 60.0, "h": 3600.0, "d": 86_400.0}
"""The longer units of --time-unit, which are never guessed."""
NO_COLUMN = "none"
"""The value with which an option such as --time-column turns its role off."""

DOUBTS = ("repeats", "metres", "standing", "leaving", "no-activity", "short-trace")
"""What is refused as a likely mistake, unless --accept says that it is meant."""

READING = "Reading tables"
_option = partial(Option, group=READING)
_Columns = str | int | tuple[str | int, ...] | None
_column = partial(_option, metavar="COLUMN")
_OptionalColumn = Annotated[str | int | None, _column("Name, number, or `none`.")]
_UNITS = (*UNITS_PER_SECOND, *SECONDS_PER_UNIT)


def _one_of(purpose: str, *choices: str) -> Option:
    return _option(f"{purpose}: {', '.join(choices)}.", choices=choices)


class ReadOptions(Options, frozen=True, kw_only=True, omit_defaults=True):
    """The options that say how to read a table. Whatever is left at None is found from the file."""

    user_column: Annotated[str | int | None, _column("Name, or number from 1.")] = None
    file_column: Annotated[
        _Columns, _column("Name or number; several make one id.", is_repeatable=True)
    ] = None
    weight_column: _OptionalColumn = None
    time_column: Annotated[_Columns, _column("Name, number, `none`, or several to join.")] = None
    size_column: _OptionalColumn = None
    where: Annotated[
        str | tuple[str, ...] | dict[str, Any] | None,
        _option("Keep only such rows; also with !=.", metavar="COLUMN=VALUE", is_repeatable=True),
    ] = None
    query: Annotated[str | None, _option("Of a URL's query: keep, drop, or names to keep.")] = None
    weight_kind: Annotated[str | None, _one_of("What weights count", "views", "time")] = None
    layout: Annotated[str | None, _one_of("A row per view or per user", "log", "matrix")] = None
    header: Annotated[bool | None, _option("A row names the columns.")] = None
    delimiter: Annotated[str | None, _option("Between cells; also `tab` or `space`.")] = None
    quotes: Annotated[bool, _option("Double quotes enclose cells, and are not text.")] = True
    sheet: Annotated[str | None, _option("The sheet of a workbook.")] = None
    encoding: Annotated[str | None, _option("Unless it is UTF-8; such as cp1252.")] = None
    decimal: Annotated[str | None, _one_of("The decimal mark", "point", "comma")] = None
    date_order: Annotated[str | None, _one_of("For 01/02/03", "dmy", "mdy", "ymd")] = None
    time_unit: Annotated[str | None, _one_of("For times that are numbers", *_UNITS)] = None
    time_format: Annotated[
        str | None, _option("For strptime, such as %d.%m.%Y-%Hh%M.", metavar="PATTERN")
    ] = None
    skip_bad_rows: Annotated[bool, _option("Count and skip rows that cannot be read.")] = False
    accept: Annotated[
        str | tuple[str, ...] | None,
        _option(f"This is meant: {', '.join(DOUBTS)}.", metavar="NAME", is_repeatable=True),
    ] = None

    def __post_init__(self) -> None:
        super().__post_init__()
        for doubt in (doubts := column_names(self.accept)):
            require_known("value of --accept", doubt, DOUBTS)
        # Each value gets one hashable form, so that equal options compare and are stored as equal.
        force_setattr(self, "where", self.conditions or None)
        force_setattr(self, "accept", tuple(sorted(set(doubts))) or None)
        for key in ("file_column", "time_column"):
            if isinstance(columns := getattr(self, key), list | tuple):
                if not columns:
                    raise InputError(f"{key} must name at least one column")
                force_setattr(self, key, tuple(columns) if len(columns) > 1 else columns[0])
        for condition in self.conditions:
            parse_condition(condition)
        if self.delimiter is not None and (
            not self.delimiter or set(self.delimiter) & set('"\r\n')
        ):
            raise InputError(f"{self.delimiter!r} cannot be a delimiter")
        if self.encoding is not None:
            try:
                "text".encode(self.encoding)
            except (LookupError, ValueError):
                raise InputError(f"unknown encoding {self.encoding!r}") from None
        if self.time_format is not None:
            _require_time_pattern(self.time_format)

    def accepts(self, doubt: str) -> bool:
        return doubt in (self.accept or ())

    def for_other_tables(self) -> "ReadOptions":
        """The options that hold for members, sizes and traces too. The rest describe the log."""
        shared = ("encoding", "decimal", "date_order", "time_unit", "time_format", "accept")
        return ReadOptions(**{key: getattr(self, key) for key in (*shared, "skip_bad_rows")})

    @property
    def conditions(self) -> tuple[str, ...]:
        """The conditions of `where`, each as the flag takes it."""
        if not isinstance(self.where, Mapping):
            return (self.where,) if isinstance(self.where, str) else tuple(self.where or ())
        return tuple(
            f"{column}={'' if value is None else value}"
            for column, values in self.where.items()
            for value in (values if isinstance(values, list | tuple) and values else [values])
        )


def parse_condition(text: str) -> tuple[str, str, bool]:
    """One --where: a column, a value, and whether the column's cells must have that value."""
    if not (found := re.fullmatch(r"(?s)([^=]+?)(!=|==?)(.*)", str(text))):
        raise InputError(f"--where must be COLUMN=VALUE, such as event=play, not {text!r}")
    return found[1].strip(), found[3].strip(), found[2] != "!="


def column_names(choice: _Columns) -> list[str]:
    """The names or numbers in an option that gives several, split at any commas."""
    choices = choice if isinstance(choice, tuple) else () if choice is None else (choice,)
    return [name.strip() for each in choices for name in str(each).split(",")]


def _require_time_pattern(pattern: str) -> None:
    """Refuse a pattern that cannot read back a time that was written with it."""
    refusal = f"--time-format {pattern!r} is no strptime pattern such as '%d.%m.%Y %H:%M'"
    if "%" not in pattern:
        raise InputError(refusal)
    try:
        with warnings.catch_warnings(action="ignore"):  # Python warns of a day without a year.
            datetime.strptime(datetime(2024, 1, 31, tzinfo=UTC).strftime(pattern), pattern)
    except ValueError as error:
        raise InputError(f"{refusal}: {error}") from None
    except re.error:
        raise InputError(f"{refusal}: it has a directive twice") from None
