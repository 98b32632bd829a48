"""From a job's declared options to its keywords, and from a call to checked settings.

A job, such as `plan`, names the structs that declare its options (common/options.py):

    PLAN_JOB = Job(PlanSettings, Output)

    @PLAN_JOB
    def plan(preferences, settings=None, **options): ...

As a decorator, the `Job` puts those options into the function's signature and `help()`, and
cli/flags.py makes the command's flags from it. Each call then goes through three steps.

1. `Job.parse` lays the caller's keywords over a settings file or object, and returns a `Request`.
   Its values are plain data, which a journal can store. What cannot be stored, a table in memory
   or the code of a solver, is kept beside them.
2. `Request.get` makes each struct from those values, which checks their types and ranges.
3. `Request.check` warns of options that have no effect, and refuses those that contradict each
   other. It looks at what the user gave: keywords, a settings file, and whatever a settings object
   changes. A resumed job hears nothing about the settings that it reads from its journal.
"""

import inspect
import os
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from msgspec import NODEFAULT, Struct

from ..common.config import convert, plain_values
from ..common.errors import InputError, require_known, warn
from ..common.options import (
    AnyOptions,
    Clash,
    Declared,
    Options,
    clashes_of,
    declared,
    facts_of,
    find_clashes,
)
from ..demand.reading import needs_reading
from ..planner.solvers import require_built_in
from ..tables.options import ReadOptions
from .options import NO_FILE, Output, file_values, layered
from .own_code import OwnSolver, take_solver

Function = TypeVar("Function", bound=Callable[..., Any])


class Job:
    """The options of one job. As a decorator, it shows them in the function's `help()`.

    `kinds` are the structs that declare them, and a settings file holds the keys of the first.
    `clashes` hold for this job alone, and take precedence over those of the structs.
    """

    def __init__(self, *kinds: type[Options], clashes: Sequence[Clash] = ()) -> None:
        self._file_kind = kinds[0]
        if any("reading" in declared(kind) for kind in kinds):
            kinds += (ReadOptions,)
        self._keys = list(dict.fromkeys(key for kind in kinds for key in kind.__struct_fields__))
        self.clashes = [*clashes, *clashes_of(*kinds)]
        self.options: dict[str, Declared] = {
            key: field for kind in kinds for key, field in declared(kind).items()
        }
        self.table_keys = [key for key, field in self.options.items() if field.option.is_table]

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
        """Lay a call's keywords over `base`, which is a settings file or an object's values."""
        given = _with_reading_nested(self._given(keywords))
        tables = self._take_tables(given)
        own_solver = take_solver(given)
        plain = plain_values(given)
        if isinstance(base, Path):
            values = named = layered(file_values(base, self._file_kind), plain)
        else:
            values, named = layered(base, plain), plain
        return Request(self, plain, values, named, tables, own_solver)

    def _given(self, keywords: Mapping[str, Any]) -> dict[str, Any]:
        """The keywords that set something. An unknown one is refused.

        None means that an option is left out. But where None is also the option's default it is
        kept, so that it unsets the value of a file or an object.
        """
        for key in keywords:
            require_known("key", key, self._keys)
        optional = {key for key, field in self.options.items() if field.default is None}
        return {key: each for key, each in keywords.items() if each is not None or key in optional}

    def _take_tables(self, given: dict[str, Any]) -> dict[str, Any]:
        """Return the tables in `given`, and leave NO_FILE there for each that is not one path."""
        tables = {key: given[key] for key in self.table_keys if given.get(key) is not None}
        given |= {key: NO_FILE for key in tables if not isinstance(given[key], str | os.PathLike)}
        return tables


@dataclass(frozen=True)
class Request:
    """One call of a job, from which the job takes its settings."""

    job: Job
    keywords: dict[str, Any]
    """The caller's keywords as plain data. A table that is not one file is NO_FILE here, and a
    solver is its name."""
    values: dict[str, Any]
    """The keywords, laid over the values of the settings file or object."""
    named: dict[str, Any]
    """The values that a keyword or the file sets by name. An object holds every option, so it
    cannot show which of them its maker named."""
    tables: dict[str, Any]
    """The tables among the keywords, as the caller gave them."""
    own_solver: OwnSolver | None

    def get(self, kind: type[AnyOptions]) -> AnyOptions:
        """Make a struct of options from the values that belong to it."""
        return convert(only(self.values, kind), kind)

    def without(self, *kinds: type[Options]) -> dict[str, Any]:
        """The values, less the keywords that belong to these structs.

        A file's keys all stay, so that the struct which is made from them refuses any unknown one.
        """
        taken = {key for kind in kinds for key in kind.__struct_fields__ if key in self.keywords}
        return {key: value for key, value in self.values.items() if key not in taken}

    def check(self, *settings: Options, facts: Collection[str] = ()) -> None:
        """Warn of each option that has no effect with these settings, and refuse contradictions.

        `facts` are what the job knows besides, for its clashes to name. A solver's name that came
        without its code is refused too.
        """
        self.check_cases(settings, [facts_of(*settings).union(facts)])
        if self.own_solver is None:
            require_built_in(self.values.get("solver", ""))

    def check_cases(self, settings: Sequence[Options], cases: Iterable[set[str]]) -> None:
        """Like `check`, for the options in `settings` that clash in every one of the cases."""
        output = facts_of(self.get(Output))
        changed = (facts_of(*settings) | output) & _with_reading_flat(self.values).keys()
        # A default that is named counts as given, unless it only says "off" or "none".
        given = changed | {key for key, value in _with_reading_flat(self.named).items() if value}
        shared = output | self._facts_on_inputs(facts_of(*settings))
        found = find_clashes(self.job.clashes, given, (shared | case for case in cases))
        for key, clash in found.items():
            if clash.is_contradiction:
                raise InputError(clash.about(key))
        for key, clash in found.items():
            warn(clash.about(key))

    def _facts_on_inputs(self, changed: Collection[str]) -> set[str]:
        """The facts "own solver", and "reads KEY" for each table that has yet to be read."""
        facts = {
            f"reads {key}"
            for key in self.job.table_keys
            if key in changed and (key not in self.tables or needs_reading(self.tables[key]))
        }
        return facts | ({"own solver"} if self.own_solver else set())


def only(values: Mapping[str, Any], kind: type[Options]) -> dict[str, Any]:
    """The values whose keys are fields of `kind`."""
    return {key: value for key, value in values.items() if key in kind.__struct_fields__}


def _with_reading_nested(given: Mapping[str, Any]) -> dict[str, Any]:
    """Move the single reading options, such as `delimiter`, into the one option `reading`."""
    single = only(given, ReadOptions)
    nested = {key: value for key, value in given.items() if key not in single}
    if single:
        nested["reading"] = plain_values(given.get("reading", {})) | plain_values(single)
    return nested


def _with_reading_flat(values: Mapping[str, Any]) -> dict[str, Any]:
    """Add the options inside `reading` to the values, each under its own key."""
    return {**values, **values.get("reading", {})}


def _shown_default(field: Declared) -> object:
    """The default that a signature shows. A struct would be too long, so None stands for it."""
    return (
        None if field.default is NODEFAULT or isinstance(field.default, Struct) else field.default
    )
