"""How an option is declared: once, as a field of a struct.

    class Example(Options, frozen=True, kw_only=True):
        epochs: Annotated[int, Option("Rounds of planning.", "Scenario", low=1)] = 3

The field is a key in settings files and a keyword of each job that takes the struct. With a group,
it is also a flag of that job's command.
"""

import math
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from functools import cache
from typing import Any, ClassVar, NamedTuple, TypeVar, get_args, get_type_hints

from msgspec import Struct, structs

from .errors import InputError, require_known, require_range, warn


@dataclass(frozen=True)
class Option:
    """What an option's annotation says besides its type: its help, its range and its flag."""

    help: str
    group: str | None = None
    """The heading under which `--help` lists the flag. Without one, there is no flag."""
    low: float | None = None
    high: float = math.inf
    choices: tuple[str, ...] = ()
    """The texts that are allowed, where the value is text."""
    metavar: str = ""
    flag: str = ""
    """The flag, where that is not the field's name with dashes."""
    default_text: str = ""
    """What applies when the option is left out, if the field's default does not say."""
    is_repeatable: bool = False
    """Whether the flag may be given several times."""
    is_table: bool = False
    """Whether it names a table: a path in a settings file, or as a keyword also one in memory."""


class Declared(NamedTuple):
    """An option, with the type and the default of the field that declares it."""

    type: Any
    default: Any
    option: Option

    @property
    def description(self) -> str:
        default = self.option.default_text
        if not default and type(self.default) in (str, int, float):
            default = str(self.default).removesuffix(".0")
        text = self.option.help + " Repeatable." * self.option.is_repeatable
        return f"{text} Default: {default}." if default else text


class Clash(NamedTuple):
    """A rule: `options` have no effect beside any of `beside`, unless one of `unless` is set."""

    options: tuple[str, ...]
    message: str
    """What the user is told. {key} and {flag} in it stand for the option."""
    beside: tuple[str, ...] = ()
    """The options that make them useless. If there are none, only `unless` decides."""
    unless: tuple[str, ...] = ()
    is_error: bool = True


def flag_of(key: str) -> str:
    return "--" + key.replace("_", "-")


def needs(other: str, *options: str) -> Clash:
    """The rule that `options` have no effect without the option `other`."""
    return Clash(options, f"{{flag}} needs {flag_of(other)}; add it", unless=(other,))


def replaces(other: str, effect: str, *options: str, unless: tuple[str, ...] = ()) -> Clash:
    """The rule that `options` have no effect beside `other`, which does `effect` in their place."""
    return Clash(options, f"{flag_of(other)} {effect}, so leave out {{flag}}", (other,), unless)


class Options(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """The base of every struct of options. It refuses values outside a field's range or choices."""

    _clashes: ClassVar[tuple[Clash, ...]] = ()

    def __post_init__(self) -> None:
        for key, (_, _, option) in declared(type(self)).items():
            value = getattr(self, key)
            if isinstance(value, str) and option.choices:
                require_known(key, value, option.choices)
            elif option.low is not None and value is not None:
                require_range(key, value, option.low, option.high)


AnyOptions = TypeVar("AnyOptions", bound=Options)


@cache
def declared(kind: type[Options]) -> dict[str, Declared]:
    """A struct's options, by key."""
    hints = get_type_hints(kind, include_extras=True)
    return {
        field.name: Declared(get_args(hints[field.name])[0], field.default, option)
        for field in structs.fields(kind)
        for option in getattr(hints[field.name], "__metadata__", ())
    }


def narrowed(settings: Struct, kind: type[AnyOptions], **changes: Any) -> AnyOptions:
    """Make a `kind` from the fields of the same names in `settings`, with any `changes`."""
    return kind(**{key: getattr(settings, key) for key in kind.__struct_fields__} | changes)


def changed(*settings: Options) -> set[str]:
    """The keys of the options that are not at their defaults."""
    return {
        key
        for each in settings
        for key, field in declared(type(each)).items()
        if getattr(each, key) != field.default
    }


def clashes_of(*kinds: type[Options]) -> list[Clash]:
    """The clashes that these structs and their bases list."""
    bases = dict.fromkeys(base for kind in kinds for base in reversed(kind.__mro__))
    return [clash for base in bases for clash in vars(base).get("_clashes", ())]


def check_clashes(
    clashes: Iterable[Clash],
    changed: set[str],
    given: Collection[str] = (),
    tolerated: Collection[str] = (),
) -> None:
    """Refuse an option that would have no effect, or only warn of it if it is `tolerated`.

    An option counts if it is `changed` from its default, or `given` by name with any value.
    """
    for clash in clashes:
        if changed.isdisjoint(clash.unless) and (not clash.beside or changed & {*clash.beside}):
            for key in (key for key in clash.options if key in changed or key in given):
                message = clash.message.format(key=key, flag=flag_of(key))
                if clash.is_error and key not in tolerated:
                    raise InputError(message)
                warn(message)
