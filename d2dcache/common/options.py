"""How an option is declared, and when it has no effect.

An option is declared once, as a field of a struct:

    class Example(Options, frozen=True, kw_only=True):
        epochs: Annotated[int, Option("Rounds of planning.", "Scenario", low=1)] = 3
        drift: Annotated[float, Option("Share of tastes that change.", "Scenario", 0, 1)] = 0.2

        _clashes = (no_effect("with one epoch", "drift", beside=("epochs=1",)),)

The field is a key in settings files, and a keyword of each job that takes the struct
(inputs/jobs.py). With a group, here "Scenario", it is also a flag of that job's command
(cli/flags.py). Making the struct checks each value by itself, against its range or choices.

Whether options make sense together is said by the struct's `_clashes`. A `Clash` names some
options, and the *facts* under which they have no effect or contradict another.
A fact is a string, of three kinds:

    "drift"         This option is not at its default.
    "epochs=1"      This option has this value, be it the default or not.
    "own solver"    Something that the options' values do not show, which the job adds.

`facts_of` gives the first two kinds, and `find_clashes` matches clashes against facts. There is one
rule for every job: an option that has no effect warns, and two that contradict each other are
refused. `Request.check` in inputs/jobs.py applies it.
"""

import math
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, ClassVar, NamedTuple, TypeVar, get_args, get_type_hints

from msgspec import Struct, structs

from .errors import InputError, require_known, require_range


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
    """A rule that says under which facts some options have no effect, or contradict another."""

    options: tuple[str, ...]
    message: str
    """What the user is told. {key} and {flag} in it stand for the option."""
    beside: tuple[str, ...] = ()
    """The facts, any one of which makes the options useless. If empty, only `unless` decides."""
    unless: tuple[str, ...] = ()
    """The facts, any one of which gives the options an effect after all."""
    is_contradiction: bool = True
    """Whether the options ask for what another rules out. If not, they only have no effect."""

    def holds(self, facts: Collection[str]) -> bool:
        is_useless = not self.beside or any(each in facts for each in self.beside)
        return is_useless and not any(each in facts for each in self.unless)

    def about(self, key: str) -> str:
        """The message for one of the options."""
        return self.message.format(key=key, flag=flag_of(key))


def flag_of(key: str) -> str:
    return "--" + key.replace("_", "-")


def needs(other: str, *options: str) -> Clash:
    """The rule that `options` have no effect without the option `other`."""
    return no_effect(f"without {other}", *options, unless=(other,))


def replaces(other: str, effect: str, *options: str, unless: tuple[str, ...] = ()) -> Clash:
    """The rule that `options` contradict `other`, which does `effect` in their place."""
    return Clash(options, f"{flag_of(other)} {effect}, so leave out {{flag}}", (other,), unless)


def no_effect(
    reason: str, *options: str, beside: tuple[str, ...] = (), unless: tuple[str, ...] = ()
) -> Clash:
    """A rule that only warns. `reason` ends the sentence "... has no effect"."""
    return Clash(options, f"{{key}} has no effect {reason}", beside, unless, is_contradiction=False)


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


def facts_of(*settings: Options) -> set[str]:
    """The facts that these settings show, and those of any struct of options inside them.

    Where two of the settings have the same option, the later one counts.
    """
    options = {
        key: (getattr(each, key), field.default)
        for each in settings
        for key, field in declared(type(each)).items()
    }
    facts = {key for key, (value, default) in options.items() if value != default}
    for key, (value, _) in options.items():
        if isinstance(value, Options):
            facts |= facts_of(value)
        elif isinstance(value, str | int):
            facts.add(f"{key}={value}")
    return facts


def clashes_of(*kinds: type[Options]) -> list[Clash]:
    """The clashes that these structs and their bases list."""
    bases = dict.fromkeys(base for kind in kinds for base in reversed(kind.__mro__))
    return [clash for base in bases for clash in vars(base).get("_clashes", ())]


def find_clashes(
    clashes: Sequence[Clash], keys: Collection[str], cases: Iterable[Collection[str]]
) -> dict[str, Clash]:
    """Find which of the options in `keys` have no effect in any case, each with the reason.

    A case is a set of facts. Most jobs have one, and a sweep has one for each design at each point.
    Where several clashes hold for an option, the reason is the first.
    """
    found: dict[str, Clash] = {}
    for facts in cases:
        found = {}
        for clash in clashes:
            if clash.holds(facts):
                found |= {key: clash for key in clash.options if key in keys and key not in found}
        if not (keys := found.keys()):
            break
    return found


def refuse_clashes(clashes: Iterable[Clash], facts: Collection[str]) -> None:
    """Refuse any changed option that contradicts another.

    This is for settings that users can make and keep without a job, such as a `Scenario`. It never
    warns, since stored settings are made again when a job resumes.
    """
    errors = [clash for clash in clashes if clash.is_contradiction]
    for key, clash in find_clashes(errors, facts, [facts]).items():
        raise InputError(clash.about(key))
