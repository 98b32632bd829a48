"""The options on policies and prices, which every job that serves requests shares."""

from collections.abc import Callable
from typing import Annotated, Any

from ...agents.policies import POLICIES
from ...agents.totals import Prices
from ...common.errors import InputError, require_known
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
GivenPolicy = str | Callable[..., Any]
"""A built-in policy's name, a user's as FILE.py:CLASS, or the class itself."""


def take_own_policy(given: GivenPolicy) -> OwnPolicy | None:
    """Load a user's policy. Returns None for a built-in one, and refuses any other name."""
    if not isinstance(given, str) or ":" in given or given.endswith(".py"):
        return OwnPolicy.load(given)
    if given.startswith("cluster-"):
        raise InputError(f"no phone can run {given}, which sees every cache; it is for backtests")
    require_known("policy", given, POLICIES)
    return None
