"""One point of a study: the settings that a sweep can vary."""

import math
from typing import Annotated

from ...common.errors import InputError
from ...common.options import Option
from ...demand import Generator
from ...inputs.options import (
    INACTIVE,
    DriftOption,
    EstimatorOption,
    FilesOption,
    GeneratorOption,
    InputSettings,
)
from ...planner.problem import MAX_USERS, require_size

DEFAULT_USERS = 20
MAX_POOL_ENTRIES = 200_000_000
MAX_LINK_DRAWS = 500_000_000


class Point(InputSettings, frozen=True, kw_only=True):
    users: Annotated[
        int | None,
        Option("Active users per cluster.", None, 1, MAX_USERS, default_text=str(DEFAULT_USERS)),
    ] = None
    inactive: Annotated[int | None, INACTIVE] = None
    active_per_m2: Annotated[
        float | None,
        Option("In place of users: the density of a Poisson count.", None, 0, MAX_USERS),
    ] = None
    inactive_per_m2: Annotated[
        float | None, Option("The same in place of inactive.", None, 0, MAX_USERS)
    ] = None
    stationary: Annotated[
        bool, Option("The planner knows each realisation's positions and shadowing.")
    ] = False

    files: FilesOption = 1000
    generator: GeneratorOption = Generator()
    pool: Annotated[int, Option("Generated users from whom clusters are drawn.", low=1)] = 20_000
    estimator: EstimatorOption = "learned"

    epochs: Annotated[
        int, Option("Above 1, the epochs after the first are measured.", low=1, high=1_000)
    ] = 1
    drift: DriftOption = 0.2
    rounds: Annotated[int, Option("Scheduling rounds simulated for each plan.", low=1)] = 100

    def __post_init__(self) -> None:
        super().__post_init__()
        for count, density in ("users", "active_per_m2"), ("inactive", "inactive_per_m2"):
            if getattr(self, count) is not None and getattr(self, density) is not None:
                raise InputError(f"give {count} or {density}, not both")
        if self.active_per_m2 == 0:
            raise InputError("active_per_m2 must be above 0, or nobody makes requests")
        require_size(self.most_users, self.files, self.cache_size * (self.capacity is None))
        if self.rounds * self.most_users**2 > MAX_LINK_DRAWS:
            raise InputError(f"rounds x users x users is past {MAX_LINK_DRAWS:,}; lower rounds")
        if self.stationary and self.link is not None:
            raise InputError("stationary takes links from the channel model; drop it or link")

    @property
    def area_m2(self) -> float:
        return self.side_m**2

    @property
    def mean_active(self) -> float:
        if self.active_per_m2 is None:
            return self.users or DEFAULT_USERS
        return self.active_per_m2 * self.area_m2

    @property
    def most_active(self) -> int:
        if self.active_per_m2 is None:
            return int(self.mean_active)
        return _poisson_ceiling(self.mean_active)

    @property
    def most_inactive(self) -> int:
        if self.inactive_per_m2 is None:
            return self.inactive or 0
        return _poisson_ceiling(self.inactive_per_m2 * self.area_m2)

    @property
    def most_users(self) -> int:
        return self.most_active + self.most_inactive


def _poisson_ceiling(mean: float) -> int:
    """A count that a Poisson draw passes less than once in a hundred million times."""
    return math.ceil(mean + 6 * math.sqrt(mean) + 6) if mean else 0
