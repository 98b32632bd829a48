"""A point, which is one combination of a study's settings, and the designs to compare there."""

import math
from typing import Annotated, TypeVar

from msgspec import Struct, structs

from ...common.errors import InputError, require_known
from ...common.options import Option
from ...demand import Generator
from ...inputs.limits import CacheSizesOption, check_mix
from ...inputs.options import (
    INACTIVE,
    DriftOption,
    EstimatorOption,
    FilesOption,
    GeneratorOption,
    InputSettings,
)
from ...planner import Settings, WeightedSum
from ...planner.objectives import OBJECTIVES
from ...planner.problem import MAX_USERS, require_size
from ...planner.solvers import SOLVERS

DEFAULT_USERS = 20
MAX_POOL_ENTRIES = 200_000_000
MAX_LINK_DRAWS = 500_000_000
AnySettings = TypeVar("AnySettings", bound=Settings)


class Point(InputSettings, frozen=True, kw_only=True):
    """The settings at one point of a study's grid."""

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

    cache_sizes: CacheSizesOption = None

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
        check_mix(self.cache_sizes, has_sizes=self.capacity is not None)
        self.require_size_with(self.files)
        if self.rounds * self.most_users**2 > MAX_LINK_DRAWS:
            raise InputError(f"rounds x users x users is past {MAX_LINK_DRAWS:,}; lower rounds")
        if self.stationary and self.link is not None:
            raise InputError("stationary takes links from the channel model; drop it or link")

    def require_size_with(self, files: int) -> None:
        """Refuse a point whose clusters are trivial or too large with so many files."""
        is_usual = self.capacity is None and self.cache_sizes is None
        require_size(self.most_users, files, self.cache_size * is_usual)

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
        """The most active users that a realisation can have. Poisson counts are capped at it."""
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


class Design(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """One way of caching, and so one curve of the figure. What it leaves unset is the study's."""

    name: str = ""
    solver: str | None = None
    objective: str | WeightedSum | None = None
    zeta: float | None = None
    homogeneous: bool = False
    """Plan and evaluate as if every user's taste were the system-wide popularity."""

    @classmethod
    def of(cls, entry: "str | Design") -> "Design":
        """The named design that an entry in a study's `designs` stands for."""
        if isinstance(entry, Design):
            return structs.replace(entry, name=entry.name or entry._description())
        require_known("design", entry, [*OBJECTIVES, *SOLVERS, "homogeneous"])
        if entry in OBJECTIVES:
            return cls(name=entry, objective=entry)
        if entry in SOLVERS:
            return cls(name=entry, solver=entry)
        return cls(name=entry, homogeneous=True)

    def applied_to(self, settings: AnySettings) -> AnySettings:
        """The settings with this design's solver, objective and zeta, where it sets them."""
        choices = {"solver": self.solver, "objective": self.objective, "zeta": self.zeta}
        chosen = {key: value for key, value in choices.items() if value is not None}
        return type(settings)(**structs.asdict(settings) | chosen)

    def _description(self) -> str:
        parts = (
            "weighted sum" if isinstance(self.objective, WeightedSum) else self.objective,
            self.solver,
            None if self.zeta is None else f"zeta {self.zeta:g}",
            "homogeneous" if self.homogeneous else None,
        )
        return ", ".join(filter(None, parts)) or "default"
