"""The options of a backtest."""

from datetime import UTC, datetime
from typing import Annotated

from ...agents.device_plan import cost_objective
from ...agents.totals import Prices
from ...common.errors import InputError
from ...common.options import Clash, Option, narrowed, needs, no_effect, replaces
from ...inputs.options import INACTIVE, Amount, InputSettings, MembersOption
from ...planner import Settings, WeightedSum
from ...planner.objectives import OBJECTIVES
from ...runtime.execution import EXECUTION, AddressOption, CpusOption
from ...runtime.serving.options import (
    REQUESTS,
    USUAL_PRICES,
    PrefetchPrice,
    TransferPrice,
    UploadLimit,
)
from ...tables.units import parse_amount

TRAFFIC = "traffic"
"""The objective of plans that are made for the cost by which a backtest judges them."""
USUAL_PLANS = 6
_BACKTEST = "Backtest"


class BacktestSettings(InputSettings, frozen=True, kw_only=True):
    """How to divide a log and its users, how to plan, and what traffic costs."""

    objective: Annotated[
        str | WeightedSum,
        Option(
            f"{TRAFFIC}, which is the cost at the given prices, or {', '.join(OBJECTIVES)}.",
            "Model",
            choices=(TRAFFIC, *OBJECTIVES),
        ),
    ] = TRAFFIC
    users: Annotated[int, Option("Active users in a random cluster, roughly.", "Users", low=1)] = 20
    """With a trace, this is the size of the groups that the policy `static` plans for."""
    inactive: Annotated[int, INACTIVE] = 0
    clusters: Annotated[
        int,
        Option("Most clusters to play.", "Users", 1, 100_000, default_text="100, or 8 pairings"),
    ] = 100
    files: Annotated[int, Option("Most viewed files to plan over.", _BACKTEST, low=1)] = 1000
    min_events: Annotated[
        int, Option("Leave out users with fewer events before the cut.", _BACKTEST, low=0)
    ] = 0
    split: Annotated[
        str | None,
        Option("The date of the cut, such as 2025-03-18.", _BACKTEST, default_text="by --holdout"),
    ] = None
    holdout: Annotated[float, Option("Share of the events to play.", _BACKTEST)] = 0.2

    members: MembersOption = None
    pair_users: Annotated[
        bool, Option("The trace's people are not the log's users; pair them at random.", "Users")
    ] = False

    prefetch_price: PrefetchPrice = USUAL_PRICES.prefetch
    transfer_price: TransferPrice = USUAL_PRICES.transfer
    upload_limit: UploadLimit = None
    replan: Annotated[
        Amount,
        Option(
            "Learn and plan again this often.",
            REQUESTS,
            metavar="TIME",
            default_text=f"{USUAL_PLANS} plans in all",
        ),
    ] = None
    policy: Annotated[
        tuple[str, ...],
        Option("A policy of your own.", REQUESTS, is_repeatable=True, metavar="FILE.py:CLASS"),
    ] = ()
    estimator: Annotated[
        tuple[str, ...],
        Option(
            "Your recommender, to plan from.",
            REQUESTS,
            is_repeatable=True,
            metavar="FILE.py:FUNCTION",
        ),
    ] = ()
    backend: Annotated[
        str, Option("local, or ray to spread the clusters.", EXECUTION, choices=("local", "ray"))
    ] = "local"
    address: AddressOption = None
    cpus: CpusOption = None

    _clashes = (
        no_effect("with backend='local'", "address", "cpus", unless=("backend",)),
        needs("contacts", "pair_users"),
        Clash(
            ("holdout",),
            "--split with a date fixes what is held out, so leave out --holdout",
            beside=("split is a date",),
        ),
        replaces("members", "fixes the clusters", "users"),
        replaces("contacts", "fixes the clusters", "inactive"),
        replaces("members", "fixes the clusters", "clusters", "min_events", unless=("pair_users",)),
        replaces(
            "contacts", "fixes the clusters", "clusters", "min_events", unless=("pair_users",)
        ),
        no_effect(
            f"with the objective {TRAFFIC}, which charges each new copy the prefetch price",
            "refill_cost",
            unless=("objective",),
        ),
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        time_of(self.split)
        if not 0 < self.holdout < 1:
            raise InputError(f"holdout must be above 0 and below 1, not {self.holdout}")
        if self.replan_s == 0:
            raise InputError("--replan must be above 0")

    @property
    def replan_s(self) -> float | None:
        """The time between two plans, if it is given."""
        return None if self.replan is None else parse_amount(self.replan, "s", "--replan")

    @property
    def prices(self) -> Prices:
        return Prices(self.prefetch_price, self.transfer_price)

    @property
    def for_solvers(self) -> Settings:
        """The settings of the plans, with an objective that solvers know."""
        if self.objective != TRAFFIC:
            return narrowed(self, Settings)
        return narrowed(self, Settings, objective=cost_objective(self.transfer_price))


def time_of(split: str | None) -> float | None:
    """The Unix time of a split that is a date. As in a log, one without a zone is in UTC."""
    if split in (None, "time"):
        return None
    try:
        date = datetime.fromisoformat(split or "")
    except ValueError:
        raise InputError(
            f"--split must be a date such as 2025-03-18, not {split!r}: a backtest cuts the log "
            "at one moment for all users"
        ) from None
    return date.replace(tzinfo=date.tzinfo or UTC).timestamp()
