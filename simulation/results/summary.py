"""What a run reports. These structs are also the JSON of `summary.json`."""

from msgspec import Struct

from ...demand.sizes import Sizing
from ...mobility.movement import Linking
from ...planner import Metrics
from .epochs import EPOCH_COLUMNS, EpochResult, epoch_row

SUMMARY_VERSION = 1


class ClusterResult(Struct, frozen=True):
    cluster: str
    epochs: list[EpochResult]
    caches: dict[str, list[str]]
    """The newest committed plan."""


class EpochSummary(Struct, frozen=True, kw_only=True):
    """One epoch over all clusters: counts are summed, metrics are those of the mean cluster."""

    epoch: int
    committed: int
    failed: int
    metrics: Metrics
    baselines: dict[str, Metrics]
    downloads: int
    messages: int
    message_bytes: int
    own_share: dict[str, float] = {}
    utility: dict[str, float] = {}


class Gain(Struct, frozen=True):
    """The plan beside the best baseline, on the run's objective and before any refill cost."""

    metric: str
    """A field of `Metrics`, or `utility` for an objective that mixes them."""
    rival: str
    relative: float | None
    """0.25 is a quarter better than the rival: more, or for power less. None if it is infinite."""
    ahead: bool
    """By 1% or more."""


class ClusterGain(Struct, frozen=True):
    cluster: str
    relative: float


class Bin(Struct, frozen=True):
    low: float
    high: float
    clusters: int


class Spread(Struct, frozen=True, kw_only=True):
    """The relative gain of each cluster over the baseline that is best for that cluster."""

    clusters: int
    """Those that committed an epoch, and whose gain is finite."""
    ahead: int
    behind: int
    median: float
    highest: float
    worst: list[ClusterGain]
    bins: list[Bin]


class Side(Struct, frozen=True):
    """The agents who computed one plan, and their kinds of device."""

    kinds: list[str]
    users: list[str]


class Disagreement(Struct, frozen=True):
    cluster: str
    epoch: int
    sides: list[Side]
    differing: list[str]
    """The users whose caches are not the same in all of the plans."""
    state: str | None
    """A file for `load_problem`, if the run has a folder."""


class Seconds(Struct):
    preparing: float = 0.0
    """Reading the log, learning preferences and compiling the solver."""
    startup: float = 0.0
    """Starting Ray and the actors."""
    planning: float = 0.0


class RunResult(Struct, frozen=True, kw_only=True):
    format_version: int = SUMMARY_VERSION
    clusters: int
    agents: int
    agent_actors: int
    placement: str
    solves: int
    epochs_committed: int
    epochs_failed: int
    disagreements: int = 0
    """The epochs in which votes differed."""
    disagreement_details: list[Disagreement] = []
    """With `mixed_devices`: up to ten that no fault scripted."""
    devices: dict[str, str] = {}
    """With `mixed_devices`: the kinds on which agents ran."""
    digest: str
    """Of all committed plans."""
    metrics: Metrics
    """The mean over committed epochs of all clusters."""
    baselines: dict[str, Metrics]
    downloads: int
    messages: int
    message_bytes: int
    incidents: dict[str, int]
    seconds: Seconds
    by_epoch: list[EpochSummary]
    by_cluster: list[ClusterResult]
    """The first clusters in full. The CSV files have them all."""
    out: str | None
    scenario: dict[str, object]
    own_share: dict[str, float] = {}
    utility: dict[str, float] = {}
    gain: Gain | None = None
    """None if no epoch was committed."""
    spread: Spread | None = None
    """None for a single cluster."""
    sizes: Sizing | None = None
    """With it, caches hold segments, and every hit rate is a share of bytes."""
    contacts: Linking | None = None

    def rows(self) -> list[dict[str, object]]:
        """The rows of epochs.csv for `by_cluster`, as `pandas.DataFrame` takes them."""
        return [
            dict(zip(EPOCH_COLUMNS, epoch_row(cluster.cluster, epoch), strict=True))
            for cluster in self.by_cluster
            for epoch in cluster.epochs
        ]
