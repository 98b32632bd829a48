"""From the arguments of `join` and `update` to a user's profile, with the checks on them."""

from collections.abc import Collection
from numbers import Real
from typing import NamedTuple

import numpy as np
from msgspec import UNSET
from msgspec.structs import replace

from ...common.errors import InputError
from ...common.own_limits import OwnLimits
from ...inputs.limits import upload_amount
from ...planner.settings import checked_cache_size
from ...protocol import Profile, ProtocolError, Terms
from ...protocol.arrays import check_profile, require_room
from ...protocol.messages import MAX_MAGNITUDE
from .library import FileLibrary, Preferences


class ProfileChange(NamedTuple):
    """What a caller changes about a user. None leaves a part as it is."""

    preferences: Preferences | None = None
    active: bool | None = None
    weight: float | None = None
    cache_size: int | None = None
    upload_limit: float | None = None

    def applied_to(self, profile: Profile, user: str, library: FileLibrary) -> Profile:
        if not isinstance(self.active, bool | int | np.bool_ | None):
            raise InputError(f"active must be True or False, not {self.active!r}")
        if self.active is not None:
            profile = replace(profile, active=bool(self.active))
        if self.weight is not None:
            profile = replace(profile, weight=_checked_weight(self.weight))
        if self.cache_size is not None:
            profile = replace(profile, cache_size=checked_cache_size("cache_size", self.cache_size))
        if self.upload_limit is not None:
            limit = upload_amount(self.upload_limit, None, "upload_limit")
            profile = replace(profile, upload_limit=float(min(limit, MAX_MAGNITUDE)))
        if self.preferences is not None:
            profile = replace(profile, preferences=library.row(user, self.preferences))
        return profile


def require_admissible(
    user: str, profile: Profile, others: Collection[Profile], terms: Terms
) -> None:
    """Raise InputError if this profile, beside the other members', would make an epoch fail."""
    require_room(profile, others, len(others) + 1, terms)
    if profile.active and not profile.preferences:
        raise InputError(f"{user!r} is active, and so needs a weight above 0 for some file")
    try:
        check_profile(user, profile, terms)
    except ProtocolError as error:
        raise InputError(f"the user {user[:60]!r} cannot take part: {error}") from None


def limits_of(profile: Profile) -> OwnLimits:
    limit = profile.upload_limit
    return OwnLimits(profile.own_size, None if limit is UNSET else limit)


def _checked_weight(weight: object) -> float:
    if not isinstance(weight, Real):
        raise InputError(f"weight must be a number, not {weight!r}")
    if weight < 0 or not weight <= MAX_MAGNITUDE:
        raise InputError(f"weight must be between 0 and {MAX_MAGNITUDE:g}")
    return float(weight)
