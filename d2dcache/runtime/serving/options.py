"""The options on policies and prices, which every job that serves requests shares."""

from collections.abc import Callable, Mapping
from difflib import get_close_matches
from typing import Annotated, Any

from ...agents.policies import POLICIES, built_in_policy
from ...agents.policies.tuning import Tuning
from ...agents.policy import POLICY_METHODS, PolicySource
from ...agents.totals import Prices
from ...common.errors import InputError, require_known, warn
from ...common.options import Option
from ...inputs.own_code.policy import OwnPolicy

REQUESTS = "Requests"
USUAL_PRICES = Prices()

PrefetchPrice = Annotated[
    float, Option("What a prefetched byte costs, where a miss costs 1.", REQUESTS, 0, 1000)
]
TransferPrice = Annotated[
    float, Option("What a byte sent between devices costs.", REQUESTS, 0, 1000)
]
UploadLimit = Annotated[
    str | float | None,
    Option(
        "Files, or with sizes an amount such as 500MB, that a device sends between two plans.",
        REQUESTS,
        metavar="AMOUNT",
        default_text="no limit",
    ),
]
GivenPolicy = str | Callable[..., Any]
"""A built-in policy's name, a user's as FILE.py:CLASS, or the class itself."""


def take_policies(
    given: GivenPolicy | list[GivenPolicy] | tuple[GivenPolicy, ...],
) -> tuple[list[str], dict[str, OwnPolicy]]:
    """Load any of a caller's policies that are its own code.

    Returns the name of each policy as settings hold it, and the loaded ones by that name.
    """
    names: list[str] = []
    loaded: dict[str, OwnPolicy] = {}
    for each in given if isinstance(given, list | tuple) else [given]:
        if own := take_own_policy(each):
            if own.label in (*POLICIES, *(other.label for other in loaded.values())):
                raise InputError(f"the name {own.label!r} of your policy is taken; rename it")
            loaded[own.name] = own
        names.append(own.name if own else str(each))
    return names, loaded


def policy_named(
    name: str, loaded: Mapping[str, OwnPolicy], option: str, tuning: Tuning | None = None
) -> PolicySource:
    """The policy of a name in some settings. A user's own must be among those `loaded`."""
    if ":" not in name:
        require_known("policy", name, POLICIES)
        return built_in_policy(name, tuning)
    if name not in loaded:
        raise InputError(
            f"the policy {name} is your own code, and settings or stored files never run code; "
            f"pass it with {option}"
        )
    return loaded[name]


def take_own_policy(given: GivenPolicy) -> OwnPolicy | None:
    """Load a user's policy. Returns None for a built-in one, and refuses any other name."""
    if not isinstance(given, str) or ":" in given or given.endswith(".py"):
        _warn_of_misspelt_methods(own := OwnPolicy.load(given))
        return own
    if given.startswith("cluster-"):
        raise InputError(f"no phone can run {given}, which sees every cache; it is for backtests")
    require_known("policy", given, POLICIES)
    return None


def _warn_of_misspelt_methods(own: OwnPolicy) -> None:
    """Name each method that is nearly one that devices call. Most are optional, so none fails."""
    with own.running() as policy_class:
        names = dir(policy_class)
    absent = [method for method in POLICY_METHODS if method not in names]
    for name in sorted(set(names).difference(POLICY_METHODS)):
        for meant in get_close_matches(name, absent, n=1, cutoff=0.85):
            warn(f"no device calls {name} of the policy {own.name}; did you mean {meant!r}?")
