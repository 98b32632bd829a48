"""What a run reports. These structs are also the JSON of `summary.json`."""

from msgspec import Struct

from ...demand.sizes import Sizing
from ...mobility.movement import Linking
from ...planner import Metrics
from .epochs import EPOCH_COLUMNS, EpochResult, epoch_row
from .traffic import RunTraffic

SUMMARY_VERSION = 1


class ClusterResult(Struct, frozen=True):
    """One cluster in full: all of its epochs, and its last caches."""

    cluster: str
    epochs: list[EpochResult]
    caches: dict[str, list[str]]
    """The newest committed plan."""


class EpochSummary(Struct, frozen=True, kw_only=True):
    """One epoch over all clusters: counts are summed, metrics are those of the mean cluster."""

    epoch: int
    committed: int
    """The number of clusters that committed a plan in this epoch."""
    failed: int
    metrics: Metrics
    baselines: dict[str, Metrics]
    downloads: int
    messages: int
    message_bytes: int
    own_share: dict[str, float]
    utility: dict[str, float]


class Gain(Struct, frozen=True):
    """The plan beside the best baseline, on the run's objective and before any refill cost."""

    metric: str
    """A field of `Metrics`, or `utility` for an objective that mixes them."""
    rival: str
    """The name of the best baseline."""
    relative: float | None
    """The share by which the plan is better than the rival, or None if that is infinite.

    0.25 means a quarter more, or for power a quarter less.
    """
    ahead: bool
    """Whether the plan is better by 1% or more."""


class ClusterGain(Struct, frozen=True):
    cluster: str
    relative: float


class Bin(Struct, frozen=True):
    """One bar of the histogram: the number of clusters whose gain is from `low` up to `high`."""

    low: float
    high: float
    clusters: int


class Spread(Struct, frozen=True, kw_only=True):
    """The relative gain of each cluster over the baseline that is best for that cluster."""

    clusters: int
    """The number of clusters that committed an epoch, and whose gain is finite."""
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
    """An epoch in which agents on unlike devices derived different plans from one state."""

    cluster: str
    epoch: int
    sides: list[Side]
    differing: list[str]
    """The users whose caches are not the same in all of the plans."""
    state: str | None
    """The path of the saved state, for `load_problem`. None if the run has no folder."""


class Seconds(Struct):
    """How long each part of a run took."""

    preparing: float = 0.0
    """The time to read the log, learn the preferences and compile the solver."""
    startup: float = 0.0
    """The time to start Ray and the actors."""
    planning: float = 0.0


class RunResult(Struct, frozen=True, kw_only=True):
    """What `run` returns: totals over all clusters and epochs, and the first clusters in full."""

    format_version: int = SUMMARY_VERSION
    clusters: int
    agents: int
    agent_actors: int
    placement: str
    solves: int
    epochs_committed: int
    epochs_failed: int
    disagreements: int
    """The number of epochs in which votes differed."""
    disagreement_details: list[Disagreement] = []
    """Up to ten disagreements that no scripted fault explains. Only with `mixed_devices`."""
    devices: dict[str, str] = {}
    """A description of each kind of device on which agents ran. Only with `mixed_devices`."""
    digest: str
    """A fingerprint of all committed plans."""
    traffic: RunTraffic | None
    """What the requests cost under each policy. None if there were none."""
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
    own_share: dict[str, float]
    utility: dict[str, float]
    gain: Gain | None
    """The plan beside the best baseline. None if no epoch was committed."""
    spread: Spread | None
    """How the gain varies among clusters. None unless two or more have a finite gain."""
    sizes: Sizing | None
    """How files with sizes were cut. If set, caches hold segments, and hit rates count bytes."""
    contacts: Linking | None
    """How a contact trace was turned into links, if the run had one."""

    def rows(self) -> list[dict[str, object]]:
        """The rows of epochs.csv for `by_cluster`, as `pandas.DataFrame` takes them."""
        return [
            dict(zip(EPOCH_COLUMNS, epoch_row(cluster.cluster, epoch), strict=True))
            for cluster in self.by_cluster
            for epoch in cluster.epochs
        ]
