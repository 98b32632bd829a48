"""The policies that a backtest compares, by their names in the results."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

from ...agents.policies import PHONE_RULES, built_in_policy
from ...agents.policy import PolicySource

ALONE, LRU, ADAPTIVE = "alone", "lru", "adaptive"
LEARNED, TRENDING = "learned", "trending"
SELFISH, GLOBAL, STATIC = "selfish", "global", "static"
"""Names of a policy and of the plan that it gets. Each of a user's estimators names both too."""

RULES = (ALONE, *PHONE_RULES)
"""The policies that phones can follow without any plan, from the simplest on."""
YARDSTICKS = ("cluster-lru", "cluster-lfu")
"""The rules that see every cache in reach for free, which no phone can."""
BUILT_IN = (*RULES, *YARDSTICKS, SELFISH, GLOBAL, STATIC, LEARNED, TRENDING, ADAPTIVE)


def runnable(names: Iterable[str], estimators: Iterable[str]) -> list[str]:
    """Pick out the policies that agents can run, since no other may be recommended."""
    for_comparison = {*YARDSTICKS, STATIC, TRENDING, *estimators}
    return [name for name in names if name not in for_comparison]


class Contender(NamedTuple):
    """A policy for devices, and the name of the plan that they are given."""

    policy: PolicySource
    plan: str = LEARNED


def contenders_of(
    estimators: Iterable[str], own_policies: Mapping[str, PolicySource], has_trace: bool
) -> dict[str, Contender]:
    """All policies that devices run. `alone` is not among them, since it follows from `lru`."""
    following, adaptive = built_in_policy("plan"), built_in_policy(ADAPTIVE)
    plans = [SELFISH, GLOBAL, *[STATIC] * has_trace, LEARNED]
    return {
        **{name: Contender(built_in_policy(name)) for name in PHONE_RULES},
        **{name: Contender(following, name) for name in plans},
        TRENDING: Contender(adaptive, TRENDING),
        ADAPTIVE: Contender(adaptive),
        **{name: Contender(adaptive, name) for name in estimators},
        **{name: Contender(policy) for name, policy in own_policies.items()},
    }
