"""The ways in which a caller can give a table."""

import os
from collections.abc import Sequence
from typing import Any, Protocol, TypeGuard

FilePath = str | os.PathLike[str]


class Frame(Protocol):
    """A pandas or Polars DataFrame, an Arrow table, or whatever else Arrow can take over."""

    def __arrow_c_stream__(self, requested_schema: Any = None) -> Any: ...


TableSource = FilePath | Sequence[FilePath] | Frame
"""A file, a folder, a pattern, "-" for standard input, a list of those, or a table in memory."""


def is_path_list(value: object) -> bool:
    if not isinstance(value, list | tuple):
        return False
    return bool(value) and all(isinstance(each, str | os.PathLike) for each in value)


def is_frame(value: object) -> TypeGuard[Frame]:
    # A single column can be handed to Arrow too, and older pandas has only `__dataframe__`.
    has_columns = hasattr(type(value), "columns") or hasattr(type(value), "schema")
    return has_columns and any(hasattr(value, f"__{n}__") for n in ("arrow_c_stream", "dataframe"))


def source_name(source: object) -> str:
    """What to call a source in a message."""
    if isinstance(source, str | os.PathLike):
        return "standard input" if os.fspath(source) == "-" else os.fspath(source)
    if isinstance(source, Sequence):
        more = f" and {len(source) - 1:,} more" if len(source) > 1 else ""
        return source_name(source[0]) + more if source else "an empty list"
    return f"the {type(source).__name__}"
