"""Members' own cache sizes and upload limits, from what people write to what plans and caches take.

Without file sizes, every amount is a number of files. With them it is in their unit, which the
job's `Sizing` names.
"""

import math
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import cycle, islice
from typing import Annotated

from ..common.errors import InputError, warn
from ..common.options import Option, replaces
from ..common.own_limits import OwnLimits
from ..demand.membership import Member
from ..demand.sizes import Sizing
from ..planner.settings import checked_cache_size
from ..tables.units import parse_amount, unit_of

SizeMix = str | tuple[str | float, ...] | None
"""Cache sizes as a list, or as text with commas."""
CacheSizesOption = Annotated[
    SizeMix,
    Option(
        "Sizes that users get in turn, such as 0,10,30, or with --capacity 2GB,8GB.",
        "Users",
        metavar="SIZES",
    ),
]
MIX_REPLACES_SIZE = replaces("cache_sizes", "gives every cache its size", "cache_size")


def own_slots(member: Member, sizing: Sizing | None) -> int | None:
    """The files, or with sizes the segments, that a member's cache holds, or None if as usual."""
    if (capacity := own_capacity(member, sizing)) is None:
        return None
    return sizing.slots_in(capacity) if sizing else int(capacity)


def own_capacity(member: Member, sizing: Sizing | None) -> float | None:
    """The size of a member's cache, or None if it is as usual."""
    if member.cache_size is None and member.capacity is None:
        return None
    user = repr(member.user)
    if sizing and member.cache_size is not None:
        raise InputError(
            f"the cache_size of {user} counts files, and with --capacity caches are measured as "
            "files are; give that member a capacity instead"
        )
    if member.capacity is None:
        return checked_cache_size(f"the cache_size of {user}", member.cache_size)
    if not sizing:
        raise InputError(
            f"the capacity of {user} needs files with sizes; add --capacity with the size of a "
            "usual cache, or give that member a cache_size in files instead"
        )
    return parse_amount(member.capacity, sizing.unit, f"the capacity of {user}")


def own_limits(member: Member, sizing: Sizing | None) -> OwnLimits:
    limit, name = member.upload_limit, f"the upload_limit of {member.user!r}"
    return OwnLimits(
        own_capacity(member, sizing), None if limit is None else upload_amount(limit, sizing, name)
    )


def upload_amount(
    limit: str | float | None, sizing: Sizing | None, name: str = "--upload-limit"
) -> float:
    """An upload limit as a number, which is infinite for None. `name` stands for it in an error."""
    if limit is None or limit == math.inf:
        return math.inf
    if sizing:
        return parse_amount(limit, sizing.unit, name)
    if unit_of(limit):
        raise InputError(f"{name} is {limit}, but files have no sizes; give a number of files")
    return _whole_files(name, limit)


def warn_of_idle_upload_limits(members: Iterable[Member], reason: str) -> None:
    if any(member.upload_limit is not None for member in members):
        warn(f"the members' upload_limit has no effect {reason}")


def mix_entries(mix: SizeMix) -> Sequence[str | float]:
    if mix is None:
        return ()
    if not (entries := mix.split(",") if isinstance(mix, str) else mix):
        raise InputError("cache_sizes is empty; list some sizes, such as [0, 10, 30]")
    return entries


def with_mix(
    members: Sequence[Member], mix: SizeMix, has_sizes: bool, cluster: int
) -> list[Member]:
    """Deal the sizes of a mix to the members in turn. One who has its own size keeps that.

    Each cluster begins one place further on, so that all sizes come up equally often.
    """
    if not (entries := mix_entries(mix)):
        return list(members)
    dealt = []
    for member, size in zip(members, islice(cycle(entries), cluster % len(entries), None)):  # noqa: B905
        if member.cache_size is not None or member.capacity is not None:
            dealt.append(member)
        elif has_sizes:
            dealt.append(replace(member, capacity=size))
        else:
            dealt.append(replace(member, cache_size=_whole_files("each of cache_sizes", size)))
    return dealt


def check_mix(mix: SizeMix, has_sizes: bool) -> None:
    """Refuse a mix with an entry that is no size."""
    for size in mix_entries(mix):
        if has_sizes:
            parse_amount(size, name="each of cache_sizes")
        elif unit_of(size):
            raise InputError(f"cache_sizes has {size}, which needs --capacity and files with sizes")
        else:
            _whole_files("each of cache_sizes", size)


def _whole_files(name: str, amount: str | float) -> int:
    if isinstance(amount, str):
        with suppress(ValueError):
            amount = float(amount)
    return checked_cache_size(name, amount)
