"""The options of a backtest."""

import math
from datetime import UTC, datetime
from typing import Annotated

from ...common.errors import InputError, suggestion
from ...common.options import Clash, Option, needs, no_effect, replaces
from ...inputs.options import INACTIVE, Amount, InputSettings, MembersOption
from ...runtime.execution import EXECUTION, AddressOption, CpusOption
from ...runtime.serving.options import REQUESTS, USUAL_PRICES, PrefetchPrice, TransferPrice
from ...tables.units import parse_amount

SPLITS = ("time", "per-user")
_BACKTEST = "Backtest"


class BacktestSettings(InputSettings, frozen=True, kw_only=True):
    """How to divide a log and its users, how to plan, and what traffic costs."""

    users: Annotated[int, Option("Active users in each random cluster.", "Users", low=1)] = 20
    """With a trace, this is the size of the groups that the policy `static` plans for."""
    inactive: Annotated[int, INACTIVE] = 0
    clusters: Annotated[
        int,
        Option("Random clusters to score.", "Users", 1, 100_000, default_text="100, or 8 pairings"),
    ] = 100
    files: Annotated[
        int, Option("Most viewed files to model; the rest are misses.", _BACKTEST, low=1)
    ] = 1000
    min_events: Annotated[int, Option("Events that a user needs to be scored.", _BACKTEST, 1)] = 20
    split: Annotated[
        str | None,
        Option(
            "time: one cut. per-user: one for each user. Or a date, such as 2025-03-18.",
            _BACKTEST,
            default_text="time, if the log allows",
        ),
    ] = None
    holdout: Annotated[float, Option("Share of the events to score on.", _BACKTEST)] = 0.2

    members: MembersOption = None
    pair_users: Annotated[
        bool, Option("The trace's people are not the log's users; pair them at random.", "Users")
    ] = False

    prefetch_price: PrefetchPrice = USUAL_PRICES.prefetch
    transfer_price: TransferPrice = USUAL_PRICES.transfer
    replan: Annotated[
        Amount,
        Option("Learn and plan again this often.", REQUESTS, metavar="TIME", default_text="never"),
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
        no_effect("in a backtest, whose plans start from empty caches", "refill_cost"),
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        time_of(self.split)
        if not 0 < self.holdout < 1:
            raise InputError(f"holdout must be above 0 and below 1, not {self.holdout}")
        if not self.replan_s:
            raise InputError("--replan must be above 0")

    @property
    def replan_s(self) -> float:
        """The time between two plans, which is infinite if there is only one."""
        return math.inf if self.replan is None else parse_amount(self.replan, "s", "--replan")


def time_of(split: str | None) -> float | None:
    """The Unix time of a split that is a date. As in a log, one without a zone is in UTC."""
    if split is None or split in SPLITS:
        return None
    try:
        date = datetime.fromisoformat(split)
    except ValueError:
        choices = suggestion(split, SPLITS).replace("from", "a date such as 2025-03-18, or from")
        raise InputError(f"unknown split {split!r}{choices}") from None
    return date.replace(tzinfo=date.tzinfo or UTC).timestamp()
