"""What a user can say about a table when it does not say so itself."""

from typing import Any

from msgspec import Struct

from ..common.config import convert, plain_values
from ..common.errors import InputError, require_known

UNITS_PER_SECOND = {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9}
NO_COLUMN = "none"

_CHOICES = {
    "layout": ("log", "matrix"),
    "decimal": ("point", "comma"),
    "date_order": ("dmy", "mdy", "ymd"),
    "weight_kind": ("views", "time"),
    "time_unit": tuple(UNITS_PER_SECOND),
}


class ReadOptions(
    Struct, frozen=True, kw_only=True, forbid_unknown_fields=True, omit_defaults=True
):
    """Whatever is left at None is found from the file."""

    user_column: str | int | None = None
    """A column's name, or its number from 1; likewise the next three."""
    file_column: str | int | None = None
    weight_column: str | int | None = None
    """Or "none": each row is one view."""
    time_column: str | int | None = None
    """Or "none": the log has no times."""
    layout: str | None = None
    """"log" (a row per view) or "matrix" (users by files)."""
    header: bool | None = None
    """Whether a row names the columns."""
    delimiter: str | None = None
    """The text between cells, or "tab" or "space"."""
    encoding: str | None = None
    """A Python codec name, such as "cp1250"."""
    decimal: str | None = None
    """"point" or "comma"."""
    date_order: str | None = None
    """"dmy", "mdy" or "ymd", for dates such as 01/02/03."""
    time_unit: str | None = None
    """"s", "ms", "us" or "ns", for times that are plain numbers."""
    sheet: str | None = None
    """The name of a workbook's sheet."""
    size_column: str | int | None = None
    """Or "none": the log has no sizes."""
    weight_kind: str | None = None
    """"views" or "time": what the weights count."""
    skip_bad_rows: bool = False
    """Leave out the rows that cannot be read, and count them, where the first would be refused."""

    def __post_init__(self) -> None:
        for name, known in _CHOICES.items():
            if (value := getattr(self, name)) is not None:
                require_known(name, value, known)
        if self.delimiter is not None and (
            not self.delimiter or set(self.delimiter) & set('"\r\n')
        ):
            raise InputError(f"{self.delimiter!r} cannot be a delimiter")
        if self.encoding is not None:
            try:
                "text".encode(self.encoding)
            except (LookupError, ValueError):
                raise InputError(f"unknown encoding {self.encoding!r}") from None


def take_reading(keywords: dict[str, Any], reading: object = None) -> ReadOptions | None:
    """Takes the reading options out of a job's keywords, as flags, and lays them over `reading`."""
    given = {key: keywords.pop(key) for key in ReadOptions.__struct_fields__ if key in keywords}
    if not given and isinstance(reading, ReadOptions | None):
        return reading
    return convert(plain_values(reading or {}) | plain_values(given), ReadOptions)
