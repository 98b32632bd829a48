"""A scenario: what to simulate, and where. Its fields are the keys of a scenario file."""

import os
from pathlib import Path
from typing import Annotated, Any, Self

from msgspec import Struct
from msgspec.structs import force_setattr

from ...common.config import convert
from ...common.errors import InputError, require_known, require_range
from ...common.options import (
    Clash,
    Option,
    clashes_of,
    facts_of,
    narrowed,
    needs,
    no_effect,
    refuse_clashes,
    replaces,
)
from ...demand import Generator
from ...inputs.limits import MIX_REPLACES_SIZE, CacheSizesOption, check_mix
from ...inputs.options import (
    INACTIVE,
    DriftOption,
    EstimatorOption,
    FilesOption,
    GeneratorOption,
    InputSettings,
    LogOption,
    MembersOption,
    file_values,
    layered,
)
from ...planner.problem import MAX_USERS
from ...protocol.faults import FAULTS_WITH_A_SHARE, USUAL_SECONDS, require_fault
from ...runtime.execution import EXECUTION, Execution
from ...runtime.serving.options import (
    REQUESTS,
    USUAL_PRICES,
    PrefetchPrice,
    TransferPrice,
    UploadLimit,
)

SCENARIO_VERSION = 1
DEFAULT_USERS = 5
DEFAULT_REQUESTS = 10
ALWAYS_COMPARED = ("plan", "lru")
ACTIONS = ("join", "leave", "activate", "deactivate")
_SERVING_KEYS = ("policy", "prefetch_price", "transfer_price", "upload_limit")
CHANGEABLE_KEYS = (*Execution.__struct_fields__, "mixed_devices", "requests", *_SERVING_KEYS)
"""The keys that a resumed run may change: without faults, they change no plan."""
_USUAL = Execution()


class _ScenarioPart(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    pass


class Churn(_ScenarioPart, frozen=True, kw_only=True):
    """Users' random changes. Each rate is a chance per user and epoch, from the second epoch on."""

    join_rate: float = 0.0
    leave_rate: float = 0.0
    toggle_rate: float = 0.0
    """The chance that an active user turns inactive, or an inactive one active."""
    during_share: float = 0.0
    """The share of these changes that come while the cluster is voting."""

    def __post_init__(self) -> None:
        for name in self.__struct_fields__:
            require_range(name, getattr(self, name), 0, 1)


class Event(_ScenarioPart, frozen=True, kw_only=True):
    """Something that one user does. A cluster or user is an id, or a number counting from 1."""

    action: str
    epoch: int
    user: str | int
    cluster: str | int = 1
    during: bool = False
    """Whether it happens while the cluster is voting, rather than before the epoch."""

    def __post_init__(self) -> None:
        require_known("action", self.action, ACTIONS)


class Fault(_ScenarioPart, frozen=True, kw_only=True):
    """Something that goes wrong just as an epoch is put to the vote."""

    kind: str
    epoch: int
    cluster: str | int = 1
    user: str | int | None = None
    """Whom it strikes. By default a loss or a delay strikes everyone, and any other the first."""
    seconds: float = USUAL_SECONDS
    """How long a stall or a message fault lasts."""
    share: float | None = None
    """The share of the messages that a loss or a delay strikes. By default it is a half."""

    def __post_init__(self) -> None:
        require_fault(self.kind, self.seconds, self.share)
        if self.user is None and self.kind not in FAULTS_WITH_A_SHARE:
            force_setattr(self, "user", 1)


class Scenario(InputSettings, frozen=True, kw_only=True):
    """The settings of a run, with any scripted changes and faults."""

    format_version: int = SCENARIO_VERSION

    clusters: Annotated[
        int | None, Option("Clusters, all at once.", "Users", 1, 10_000_000, default_text="1")
    ] = None
    users: Annotated[
        int | None,
        Option("Active users per cluster.", "Users", 1, MAX_USERS, default_text=str(DEFAULT_USERS)),
    ] = None
    inactive: Annotated[int, INACTIVE] = 0
    spare: Annotated[
        int, Option("More users per cluster, absent until they join.", low=0, high=MAX_USERS)
    ] = 0
    cache_sizes: CacheSizesOption = None
    files: FilesOption = 1000
    epochs: Annotated[int, Option("Plans to agree on, the first included.", "Users", 1, 10_000)] = 3

    log: LogOption = None
    members: MembersOption = None
    estimator: EstimatorOption = "learned"
    generator: GeneratorOption = Generator()
    drift: DriftOption = 0.2

    requests: Annotated[
        int,
        Option(
            "Requests of each generated user after an epoch. 0 only agrees.", REQUESTS, 0, 10**9
        ),
    ] = DEFAULT_REQUESTS
    policy: Annotated[
        tuple[str, ...],
        Option(
            "A policy beside plan and lru: adaptive, a rule, or your own as FILE.py:CLASS.",
            REQUESTS,
            is_repeatable=True,
            metavar="NAME",
        ),
    ] = ()
    prefetch_price: PrefetchPrice = USUAL_PRICES.prefetch
    transfer_price: TransferPrice = USUAL_PRICES.transfer
    upload_limit: UploadLimit = None

    churn: Annotated[Churn, Option("Rates at which users join, leave and turn idle.")] = Churn()
    events: Annotated[tuple[Event, ...], Option("What single users do, and when.")] = ()
    faults: Annotated[tuple[Fault, ...], Option("What goes wrong, and when.")] = ()

    # `Execution` declares these six.
    backend: str = _USUAL.backend
    placement: str = _USUAL.placement
    address: str | None = _USUAL.address
    cpus: int | None = _USUAL.cpus
    round_seconds: float | None = _USUAL.round_seconds
    patience: int = _USUAL.patience

    mixed_devices: Annotated[
        bool, Option("Run the agents as unlike machines would, to see if plans differ.", EXECUTION)
    ] = False
    journal: Annotated[bool, Option("Keep what --resume and verify need.", "Output")] = True

    _clashes = (
        MIX_REPLACES_SIZE,
        needs("log", "estimator"),
        replaces("log", "gives the preferences", "generator"),
        no_effect("beside a log, which gives every epoch's tastes", "drift", beside=("log",)),
        *(
            Clash(
                ("clusters", "users", "spare"),
                f"{key} names the clusters and their users; drop clusters, users and spare",
                beside=(key,),
            )
            for key in ("members", "contacts")
        ),
        Clash(
            ("mixed_devices",),
            "mixed_devices needs processes of its own; drop it or backend local",
            beside=("backend",),
        ),
        no_effect(
            "beside preferences, which gives the files",
            "files",
            beside=("preferences",),
            unless=("preferences has as many files",),
        ),
        no_effect(
            "beside preferences, which gives every epoch's tastes",
            *("drift", "generator"),
            beside=("preferences",),
        ),
        no_effect(
            "beside preferences: nothing is drawn at random without requests, churn, the solver "
            "guo or one of your own",
            "seed",
            beside=("preferences",),
            unless=("makes requests", "churn", "solver=guo", "own solver"),
        ),
        no_effect("without requests", *_SERVING_KEYS, beside=("requests=0",)),
        no_effect("with one epoch", "drift", "churn", "refill_cost", beside=("epochs=1",)),
        no_effect("without a log", "weight_kind", unless=("log",)),
        no_effect("without out, since no file is written", "journal", unless=("out",)),
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.format_version != SCENARIO_VERSION:
            raise InputError(
                f"format_version is {self.format_version}, and this release reads "
                f"{SCENARIO_VERSION}; upgrade d2dcache"
            )
        refuse_clashes(clashes_of(Scenario, Execution), facts_of(self, narrowed(self, Execution)))
        check_mix(self.cache_sizes, has_sizes=self.capacity is not None)
        for scripted in self.scripted:
            require_range("the epoch of an event or fault", scripted.epoch, 1, self.epochs)

    @property
    def scripted(self) -> tuple[Event | Fault, ...]:
        return (*self.events, *self.faults)

    @classmethod
    def load(cls, path: str | os.PathLike[str] | None = None, /, **options: Any) -> Self:
        """Read a scenario file, if given, and let `options` override its keys."""
        base = scenario_base(path)
        values = file_values(base, cls) if isinstance(base, Path) else base
        return convert(layered(values, options), cls, path)


ScenarioSource = Scenario | str | os.PathLike[str] | None


def scenario_base(source: ScenarioSource) -> dict[str, Any] | Path:
    """The values, or the file, that a caller's keywords override."""
    if isinstance(source, Scenario):
        return source.values()
    if not isinstance(source, str | os.PathLike | None):
        raise InputError("a scenario is a path or a Scenario; pass data as log= or preferences=")
    return Path(source) if source else {}
