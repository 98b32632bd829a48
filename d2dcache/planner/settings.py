"""The options that every job shares, as people write them, and the way from them to a Problem."""

from collections.abc import Sequence
from numbers import Integral, Real
from typing import Annotated, ClassVar, Literal

import numpy as np
from numpy.typing import ArrayLike

from ..common.errors import InputError, require_range
from ..common.options import Clash, Option, Options, no_effect
from .arrays import Floats, as_array
from .channel import Channel
from .objectives import OBJECTIVES, Rules, WeightedSum
from .problem import Problem, checked_caches, require_size, with_own_sizes
from .solvers import SOLVERS, about

_MODEL = "Model"

SIDE_HAS_OTHER_USES = ("power_dbm=controlled", "measures per area")
"""The facts under which a cluster's side matters even if the links do not follow from it."""
SEED_FOR_SOLVER = no_effect(
    "here: nothing is drawn at random, except by the solver guo or one of your own",
    "seed",
    unless=("solver=guo", "own solver"),
)
"""The clash of a job in which only the solver can use the seed."""


class Settings(Options, frozen=True, kw_only=True):
    """How to plan a cluster. The defaults are the paper's."""

    cache_size: Annotated[int, Option("Files that each user caches.", _MODEL, low=1)] = 10
    objective: Annotated[
        str | WeightedSum, Option(f"{', '.join(OBJECTIVES)}.", _MODEL, choices=OBJECTIVES)
    ] = "throughput"
    zeta: Annotated[float, Option("Weight of the hit rate in `tradeoff`.", _MODEL, 0, 10**12)] = 1.0
    solver: Annotated[
        str, Option(f"{', '.join(SOLVERS)}, or your own as FILE.py:FUNCTION.", _MODEL)
    ] = "iterative"
    side_m: Annotated[
        float, Option("Side of a cluster in metres.", _MODEL, 0.01, 10**5, flag="--side")
    ] = 80.0
    power_dbm: Annotated[
        float | Literal["controlled"],
        Option(
            "D2D transmit power, or `controlled` to follow the side.",
            _MODEL,
            low=-100,
            high=100,
            choices=("controlled",),
            metavar="DBM",
        ),
    ] = 20.0
    link: Annotated[
        float | None, Option("One link probability, in place of the channel model.", _MODEL, 0, 1)
    ] = None
    refill_cost: Annotated[
        float, Option("Charge for each replaced copy, in the objective's unit.", _MODEL, low=0)
    ] = 0.0
    """The charge for each replaced copy. For energy efficiency it is watts, added to the power."""
    seed: Annotated[int, Option("Seed of every random choice.", _MODEL, 0, 2**63 - 1)] = 0
    channel: Annotated[Channel, Option("The radio's constants.")] = Channel()

    _clashes: ClassVar[tuple[Clash, ...]] = (
        no_effect("unless the objective is tradeoff", "zeta", unless=("objective=tradeoff",)),
        no_effect(
            "beside link, unless the power is controlled",
            "side_m",
            beside=("link",),
            unless=SIDE_HAS_OTHER_USES,
        ),
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.cache_size, Integral):
            raise InputError(f"cache_size must be a whole number, not {self.cache_size}")
        about(self.solver)

    @property
    def transmit_power_dbm(self) -> float:
        if isinstance(self.power_dbm, str):
            return self.channel.controlled_power_dbm(self.side_m)
        return self.power_dbm

    @property
    def link_probability(self) -> float:
        if self.link is not None:
            return float(self.link)
        return self.channel.link_probability(self.side_m, self.transmit_power_dbm)

    @property
    def rules(self) -> Rules:
        return Rules(
            cache_size=self.cache_size,
            objective=self.objective,
            zeta=float(self.zeta),
            solver=self.solver,
            rates=self.channel.rates(),
            costs=self.channel.costs(self.transmit_power_dbm),
            refill_cost=float(self.refill_cost),
            seed=self.seed,
        )

    def problem(
        self,
        preferences: ArrayLike,
        *,
        inactive: int = 0,
        active: ArrayLike | None = None,
        weights: ArrayLike | None = None,
        links: ArrayLike | None = None,
        previous: ArrayLike | None = None,
        popularity: ArrayLike | None = None,
        cache_sizes: Sequence[int | None] | None = None,
    ) -> Problem:
        """Check the arrays (see `Problem` for each) and make a problem of them.

        `inactive` appends that many inactive users. `active` and `weights` cover the given rows;
        `links`, `previous` and `cache_sizes` cover the appended users too. In `cache_sizes`, None
        stands for the settings' `cache_size`.
        """
        rows = checked_amounts("preferences", preferences)
        if rows.ndim != 2:
            raise InputError(f"preferences must be users x files, not of shape {rows.shape}")
        given, files = rows.shape
        require_range("inactive", inactive, 0)
        users = given + inactive
        require_size(users, files, cache_size=0)  # Before anything is made for each user.
        rules, sizes = with_own_sizes(self.rules, _own_sizes(cache_sizes, users), files)
        if (rows.sum(axis=1) > 1 + 1e-6).any():
            raise InputError("each user's preferences are probabilities and must sum to at most 1")
        is_active = np.zeros(users, dtype=np.bool_)
        is_active[:given] = (
            True if active is None else checked_amounts("active", active, (given,)) > 0
        )
        priorities = np.ones(users)
        if weights is not None:
            priorities[:given] = checked_amounts("weights", weights, (given,))
        return Problem(
            rules=rules,
            preferences=np.vstack([rows, np.zeros((inactive, files))]) if inactive else rows,
            active=is_active,
            weights=priorities,
            links=self.link_probability if links is None else _links(links, users),
            previous=(
                None if previous is None else checked_caches("previous", previous, users, files)
            ),
            popularity=None if popularity is None else _popularity(popularity, files),
            cache_sizes=sizes,
        )


def checked_amounts(name: str, values: ArrayLike, shape: tuple[int, ...] | None = None) -> Floats:
    """Convert loose input to floats, and refuse any that is negative or not finite."""
    array = as_array(name, values, np.float64)
    if shape is not None and array.shape != shape:
        raise InputError(f"{name} must have shape {shape}, not {array.shape}")
    valid = np.isfinite(array) & (array >= 0)
    if not valid.all():
        where = np.argwhere(~valid)[0].tolist()
        raise InputError(f"{name}{where} is {array[tuple(where)]}; it must be finite and 0 or more")
    return array


def checked_cache_size(name: str, size: object) -> int:
    """One user's own cache size, which may be 0. `name` stands for it in an error."""
    if isinstance(size, bool) or not (isinstance(size, Real) and size % 1 == 0) or size < 0:
        raise InputError(f"{name} must be a whole number of files, 0 or more, not {size!r}")
    return int(min(float(size), 2**31 - 1))


def _own_sizes(values: Sequence[int | None] | None, users: int) -> list[int | None]:
    if values is None:
        return [None] * users
    if np.shape(np.array(values, dtype=object)) != (users,):
        raise InputError(f"cache_sizes must list a size for each of {users} users")
    return [each if each is None else checked_cache_size("a cache size", each) for each in values]


def _links(values: ArrayLike, users: int) -> float | Floats:
    links = checked_amounts("links", values).copy()
    if links.shape not in [(), (users, users)]:
        raise InputError(f"links must have shape {(users, users)}, not {links.shape}")
    if links.max() > 1:
        raise InputError(f"links are probabilities and must be at most 1, not {links.max()}")
    if links.ndim == 0:
        return float(links)
    np.fill_diagonal(links, 1.0)
    return links


def _popularity(values: ArrayLike, files: int) -> Floats:
    popularity = checked_amounts("popularity", values, (files,))
    if popularity.sum() > 1 + 1e-6:
        raise InputError("popularity holds probabilities and must sum to at most 1")
    return popularity
