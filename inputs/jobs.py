"""From a job's declared options to its keywords, and from a call to checked settings."""

import inspect
import os
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from msgspec import NODEFAULT, Struct

from ..common.config import convert, plain_values
from ..common.errors import require_known
from ..common.options import (
    AnyOptions,
    Clash,
    Declared,
    Options,
    changed,
    check_clashes,
    clashes_of,
    declared,
)
from ..planner.solvers import require_built_in
from ..tables.options import ReadOptions
from .options import NO_FILE, file_values, layered
from .own_code import OwnSolver, take_solver

Function = TypeVar("Function", bound=Callable[..., Any])


class Job:
    """The options of one job. As a decorator, it shows them in the function's `help()`."""

    def __init__(self, *kinds: type[Options], hidden: Collection[str] = ()) -> None:
        self._file_kind = kinds[0]
        self.keys = {key for kind in kinds for key in kind.__struct_fields__}
        if "reading" in self.keys:
            kinds += (ReadOptions,)
        self.clashes = clashes_of(*kinds)
        self.options: dict[str, Declared] = {
            key: field
            for kind in kinds
            for key, field in declared(kind).items()
            if key not in hidden
        }

    def __call__(self, function: Function) -> Function:
        signature = inspect.signature(function)
        # Spelled out, the types would fill a screen. Editors take them from the stub.
        *own, others = (
            each.replace(annotation=each.empty) for each in signature.parameters.values()
        )
        keywords = [
            inspect.Parameter(key, inspect.Parameter.KEYWORD_ONLY, default=_shown_default(field))
            for key, field in self.options.items()
        ]
        lines = [f"{key}: {field.description}" for key, field in self.options.items()]
        function.__doc__ = "\n".join([inspect.getdoc(function) or "", "", *lines]).strip()
        vars(function)["__signature__"] = signature.replace(parameters=[*own, *keywords, others])
        return function

    def parse(self, keywords: Mapping[str, Any], base: Mapping[str, Any] | Path) -> "Request":
        """`base` is a settings file, or the values of an object. The keywords override it."""
        for key in keywords:
            require_known("key", key, [*self.options, *self.keys.difference(self.options)])
        # None leaves an option at its default. Where that is None too, it also unsets the base's.
        unset = {key for key, field in self.options.items() if field.default is None}
        given = {key: each for key, each in keywords.items() if each is not None or key in unset}
        if reading := {
            key: given.pop(key) for key in ReadOptions.__struct_fields__ if key in given
        }:
            given["reading"] = plain_values(given.get("reading", {})) | plain_values(reading)
        tables = {
            key: given[key]
            for key, field in self.options.items()
            if field.option.is_table and given.get(key) is not None
        }
        given |= {key: NO_FILE for key in tables if not isinstance(given[key], str | os.PathLike)}
        own_solver = take_solver(given)
        plain = plain_values(given)
        if isinstance(base, Path):
            values = named = layered(file_values(base, self._file_kind), plain)
        else:
            values, named = layered(base, plain), plain
        named_keys = [key for key, value in named.items() if value]
        return Request(plain, values, named_keys, tables, own_solver, self.clashes)


@dataclass(frozen=True)
class Request:
    """One call of a job."""

    keywords: dict[str, Any]
    """As plain data. A table that is not one file is NO_FILE here, and a solver is its name."""
    values: dict[str, Any]
    """The keywords, over the values of the settings file or object."""
    named: list[str]
    """The options that the caller or the file sets, even if only to their defaults."""
    tables: dict[str, Any]
    """By key, as the caller gave them."""
    own_solver: OwnSolver | None
    clashes: list[Clash]

    def get(self, kind: type[AnyOptions]) -> AnyOptions:
        return convert(only(self.values, kind), kind)

    def without(self, *kinds: type[Options]) -> dict[str, Any]:
        """The other values, among them any key of a file that no option has."""
        taken = {key for kind in kinds for key in kind.__struct_fields__ if key in self.keywords}
        return {key: value for key, value in self.values.items() if key not in taken}

    def check(self, *settings: Options, tolerated: Collection[str] = ()) -> None:
        """Refuse options that would have no effect, and a solver's name that came without code."""
        check_clashes(self.clashes, changed(*settings), self.named, tolerated)
        if self.own_solver is None:
            require_built_in(self.values.get("solver", ""))


def only(values: Mapping[str, Any], kind: type[Options]) -> dict[str, Any]:
    return {key: value for key, value in values.items() if key in kind.__struct_fields__}


def _shown_default(field: Declared) -> object:
    return (
        None if field.default is NODEFAULT or isinstance(field.default, Struct) else field.default
    )
