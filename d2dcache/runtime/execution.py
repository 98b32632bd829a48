"""Where a job runs, and at what pace. Without faults, none of this changes a plan."""

from typing import Annotated, ClassVar

from ..common.options import Clash, Option, Options, no_effect
from ..coordinator.machine import PATIENCE

SHORTEST_ROUND_SECONDS = 20.0
"""The shortest default round. With the usual patience, agents then outlast the loss of a node."""
EXECUTION = "Execution"

AddressOption = Annotated[
    str | None, Option("The Ray cluster to join, or `auto`.", EXECUTION, metavar="HOST:PORT")
]
CpusOption = Annotated[
    int | None, Option("Most cores that the local Ray cluster may use.", EXECUTION, low=1)
]


class BackendOptions(Options, frozen=True, kw_only=True):
    """Whether a job runs in this process or on Ray, and on which cluster and how many cores."""

    backend: Annotated[
        str, Option("ray, or local for this process alone.", EXECUTION, choices=("ray", "local"))
    ] = "ray"
    address: AddressOption = None
    cpus: CpusOption = None

    _clashes: ClassVar[tuple[Clash, ...]] = (
        Clash(
            ("address",),
            "address joins a Ray cluster, but the backend is local; drop one",
            beside=("backend",),
        ),
        no_effect("with backend='local'", "cpus", beside=("backend",)),
    )


class Execution(BackendOptions, frozen=True, kw_only=True):
    """The backend's options, and those that only a job with agents has."""

    placement: Annotated[
        str,
        Option(
            "per-user (an actor each), pooled (an actor per core), or auto.",
            EXECUTION,
            choices=("auto", "per-user", "pooled"),
        ),
    ] = "auto"
    round_seconds: Annotated[
        float | None,
        Option("How long a cluster waits in silence before it asks again.", low=0.01, high=86_400),
    ] = None
    patience: Annotated[
        int, Option("Silent rounds before an agent is set aside.", low=1, high=1000)
    ] = PATIENCE

    _clashes = (no_effect("with backend='local'", "placement", beside=("backend",)),)
