"""The few settings of the `adaptive` policy. Only live runs take them."""

from msgspec import Struct

from d2dcache.common.errors import require_known, require_range

DEVICE_RULES = ("lru", "shared-lru")
"""The rules that a device can follow in place of its values."""


class Tuning(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """How a device caches."""

    eagerness: float = 1.0
    """The factor on the requests that a prefetch is expected to meet. At 0 there is none."""
    pools: bool = True
    """Whether a device offers its neighbours a file that it has no room for."""
    repeats: float = 0.05
    """The weight of the recently heard requests in what a device expects, until it has learned."""
    rule: str | None = None
    """One of `DEVICE_RULES`. A device then follows that, and the other fields have no effect."""

    def __post_init__(self) -> None:
        require_range("eagerness", self.eagerness, 0, 1_000_000)
        require_range("repeats", self.repeats, 0, 1)
        if self.rule is not None:
            require_known("rule", self.rule, DEVICE_RULES)
