"""The options of a backtest."""

from datetime import UTC, datetime

from ...common.errors import require_range, suggestion
from ...planner import InputError, Settings
from ...planner.problem import require_size

SPLITS = ("time", "per-user")


class BacktestSettings(Settings, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """How to plan, and how to divide the log and its users."""

    users: int = 20
    """Active users in each random cluster; with a trace, in each group of `static`."""
    inactive: int = 0
    clusters: int = 100
    """Random clusters; with `pair_users`, pairings."""
    files: int = 1000
    min_events: int = 20
    split: str | None = None
    """A date, or one of SPLITS: by default "time" if that leaves enough users to score."""
    holdout: float = 0.2

    def __post_init__(self) -> None:
        super().__post_init__()
        require_range("users", self.users, 1)
        require_range("inactive", self.inactive, 0)
        require_range("clusters", self.clusters, 1, 100_000)
        require_range("files", self.files, 1)
        require_range("min_events", self.min_events, 1)
        time_of(self.split)
        if not 0 < self.holdout < 1:
            raise InputError(f"holdout must be above 0 and below 1, not {self.holdout}")
        require_size(self.users + self.inactive, self.files, self.cache_size)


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
