"""Turning TOML files and keywords into checked structs, with errors that name the key."""

import os
import re
import reprlib
import tomllib
from collections.abc import Iterator, Mapping
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any, TypeVar

import msgspec
from msgspec import inspect

from .errors import InputError, suggestion

T = TypeVar("T")

_MOST_LEVELS = 20


def read_toml(path: Path) -> dict[str, Any]:
    try:
        data = path.read_bytes()
        is_utf16 = data[:2] in (b"\xff\xfe", b"\xfe\xff")
        values = tomllib.loads(data.decode("utf-16" if is_utf16 else "utf-8-sig"))
        _require_shallow(values, _MOST_LEVELS)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {line}: not UTF-8 text; save the file as UTF-8") from None
    except ValueError as error:
        raise InputError(f"{path} is not valid TOML: {error}") from None
    except RecursionError:
        raise InputError(f"{path} nests its values more than {_MOST_LEVELS} deep") from None
    if not data.strip():
        raise InputError(f"{path} is empty")
    return values


def _require_shallow(value: object, levels: int) -> None:
    """Refuse deep nesting. The parser takes dotted keys of any depth, and later code does not."""
    if levels < 0:
        raise RecursionError
    if isinstance(value, dict | list):
        for inner in value.values() if isinstance(value, dict) else value:
            _require_shallow(inner, levels - 1)


def plain_values(values: object) -> dict[str, Any]:
    """A struct or a caller's keywords as plain data, which `convert` takes and JSON can hold."""
    return dict(msgspec.to_builtins(values, enc_hook=_plain))


def overridden(values: dict[str, Any], options: dict[str, Any]) -> dict[str, Any]:
    """Lay `options` over `values`. Where both have a table under one key, merge the tables."""
    merged = values | options
    for key in values.keys() & options.keys():
        if isinstance(values[key], dict) and isinstance(options[key], dict):
            merged[key] = values[key] | options[key]
    return merged


def _plain(value: Any) -> object:
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, datetime):  # A subclass, such as pandas' Timestamp.
        return value.isoformat()
    if isinstance(value, timedelta):
        return value.total_seconds()
    if hasattr(value, "tolist"):
        return value.tolist()
    raise InputError(f"a setting must be a number or a name, not {reprlib.repr(value)}")


def convert(values: Mapping[str, Any], kind: type[T], origin: object = None) -> T:
    """Check `values` against a struct. `origin`, usually a path, starts every error message."""
    try:
        return msgspec.convert(values, kind, strict=False, dec_hook=_decode_path)
    except msgspec.ValidationError as error:
        message = _explain(str(error), kind)
        raise InputError(f"{origin}: {message}" if origin else message) from None


def _decode_path(kind: type, value: object) -> Path:
    if kind is Path and isinstance(value, str | Path):
        return Path(value)
    raise TypeError(f"Expected a path, got {value!r}")


def _explain(message: str, kind: type) -> str:
    """Reword an error of msgspec's, and for an unknown key suggest the nearest known one."""
    problem, _, location = message.partition(" - at `$")
    location = location.strip(".`")
    place = f" (at {location})" if location else ""
    unknown = re.fullmatch(r"Object contains unknown field `(.*)`", problem, re.DOTALL)
    if not unknown:
        return problem + place
    tables = list(_structs(inspect.type_info(kind)))
    for key in re.findall(r"[a-z_]+", location):
        fields = [field for table in tables for field in table.fields if field.encode_name == key]
        tables = [inner for field in fields for inner in _structs(field.type)]
    known = [field.encode_name for table in tables for field in table.fields]
    return f"unknown key {unknown[1]!r}{place}{suggestion(unknown[1], known)}"


def _structs(info: inspect.Type) -> Iterator[inspect.StructType]:
    """The structs that a value of this type can be, or be a list of."""
    match info:
        case inspect.StructType():
            yield info
        case inspect.UnionType():
            for option in info.types:
                yield from _structs(option)
        case inspect.CollectionType():
            yield from _structs(info.item_type)
