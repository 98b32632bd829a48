"""One point of a study: the settings that a sweep can vary."""

import math

from ...common.errors import require_range
from ...demand import Generator
from ...planner import InputError, Settings
from ...planner.problem import MAX_FILES, MAX_USERS, require_size

DEFAULT_USERS = 20
MAX_POOL_ENTRIES = 200_000_000
MAX_LINK_DRAWS = 500_000_000
MAX_EPOCHS = 1_000


class Point(Settings, frozen=True, kw_only=True):
    users: int | None = None
    """Active users per cluster, K_A. 20 unless `active_per_m2` is set."""
    inactive: int | None = None
    active_per_m2: float | None = None
    """In place of `users`: a Poisson count with this density, lambda_A."""
    inactive_per_m2: float | None = None
    stationary: bool = False
    """The paper's case 2: the planner knows each realisation's positions and shadowing."""
    files: int = 1000
    generator: Generator = Generator()
    pool: int = 20_000
    """Generated users from whom each realisation draws its own."""
    estimator: str = "learned"
    epochs: int = 1
    """Above 1, each cluster plans again and again, and the epochs after the first are measured."""
    drift: float = 0.2
    rounds: int = 100
    """Scheduling rounds that the simulator plays for each plan."""
    deadline: str | float | None = None
    """This and the next two are explained in docs/movement.md."""
    capacity: str | float | None = None
    segment: str | float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_count("users", "active_per_m2", fewest=1)
        self._check_count("inactive", "inactive_per_m2", fewest=0)
        require_range("files", self.files, 2, MAX_FILES)
        require_range("pool", self.pool, 1)
        require_range("epochs", self.epochs, 1, MAX_EPOCHS)
        require_range("drift", self.drift, 0, 1)
        require_range("rounds", self.rounds, 1)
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

    def _check_count(self, count_key: str, density_key: str, fewest: int) -> None:
        count, density = getattr(self, count_key), getattr(self, density_key)
        if count is not None and density is not None:
            raise InputError(f"give {count_key} or {density_key}, not both")
        if count is not None:
            require_range(count_key, count, fewest, MAX_USERS)
        if density is not None:
            require_range(density_key, density, 0, MAX_USERS)
            if fewest and not density:
                raise InputError(f"{density_key} must be above 0, or nobody makes requests")


def _poisson_ceiling(mean: float) -> int:
    """A count that a Poisson draw passes less than once in a hundred million times."""
    return math.ceil(mean + 6 * math.sqrt(mean) + 6) if mean else 0
