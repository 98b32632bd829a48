"""The built-in policies. Each is written against policy.py alone, as a user's own would be.

Start at lru.py, on which most of the simple *rules* build. plan.py holds what was agreed on, and
adaptive.py weighs the plan against what its device hears.
"""

from functools import partial

from d2dcache.agents.policies.adaptive import Adaptive
from d2dcache.agents.policies.fifo import Fifo
from d2dcache.agents.policies.hashed_lru import HashedLru
from d2dcache.agents.policies.lfu import Lfu
from d2dcache.agents.policies.lru import Lru
from d2dcache.agents.policies.plan import FollowPlan
from d2dcache.agents.policies.random_drop import RandomDrop
from d2dcache.agents.policies.shared_lfu import SharedLfu
from d2dcache.agents.policies.shared_lru import SharedLru
from d2dcache.agents.policies.tuning import Tuning
from d2dcache.agents.policy import BuiltInPolicy, MakePolicy

PHONE_RULES: dict[str, MakePolicy] = {
    "lru": Lru,
    "fifo": Fifo,
    "lfu": Lfu,
    "random": RandomDrop,
    "shared-lru": SharedLru,
    "shared-lfu": SharedLfu,
    "hashed-lru": HashedLru,
}
"""The policies that use no plan and never prefetch, from the simplest on."""
POLICIES: dict[str, MakePolicy] = {"plan": FollowPlan, **PHONE_RULES, "adaptive": Adaptive}


def built_in_policy(name: str, tuning: Tuning | None = None) -> BuiltInPolicy:
    """The policy of this name. A `tuning` applies to `adaptive` alone."""
    if name != "adaptive" or tuning is None:
        return BuiltInPolicy(POLICIES[name])
    return BuiltInPolicy(POLICIES[tuning.rule] if tuning.rule else partial(Adaptive, tuning=tuning))
