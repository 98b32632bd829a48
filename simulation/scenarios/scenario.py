"""A scenario: what to simulate, and where. Its fields are the keys of a scenario file."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Self

import msgspec
from msgspec import Struct

from ...common.config import convert, plain_values, read_toml
from ...common.errors import require_known, require_range
from ...coordinator.loop import FAULTS, LONGEST_STALL_SECONDS
from ...coordinator.machine import PATIENCE
from ...demand import Generator, ReadOptions
from ...demand.reading import is_loaded_members, is_table
from ...demand.sizes import sizes_by_file
from ...inputs.loading import Conditions
from ...planner import InputError, Settings
from ...planner.problem import MAX_FILES, MAX_USERS
from ...planner.solvers import is_own
from ...runtime.execution import Execution

SCENARIO_VERSION = 1
MAX_CLUSTERS = 10_000_000
MAX_EPOCHS = 10_000
DEFAULT_USERS = 5
DRIFT = 0.2
ACTIONS = ("join", "leave", "activate", "deactivate")
EXECUTION_KEYS = (*Execution.__struct_fields__, "mixed_devices")
"""The keys that a resumed run may change: without faults, they change no plan."""

PATH_KEYS = ("log", "members", "contacts", "sizes")
NO_FILE = Path("(not one file)")
"""Stands for a data frame, a loaded log or several files."""


class _Table(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    pass


class Churn(_Table, frozen=True, kw_only=True):
    """Each rate is a chance per user and epoch, from the second epoch on."""

    join_rate: float = 0.0
    leave_rate: float = 0.0
    toggle_rate: float = 0.0
    during_share: float = 0.0
    """The share of these changes that come while the cluster is voting."""

    def __post_init__(self) -> None:
        for name in self.__struct_fields__:
            require_range(name, getattr(self, name), 0, 1)


class Event(_Table, frozen=True, kw_only=True):
    """Something that one user does. A cluster or user is an id, or a number counting from 1."""

    action: str
    epoch: int
    user: str | int
    cluster: str | int = 1
    during: bool = False

    def __post_init__(self) -> None:
        require_known("action", self.action, ACTIONS)


class Fault(_Table, frozen=True, kw_only=True):
    """Something that goes wrong just as an epoch is put to the vote."""

    kind: str
    epoch: int
    cluster: str | int = 1
    user: str | int = 1
    seconds: float = 5.0

    def __post_init__(self) -> None:
        require_known("fault", self.kind, FAULTS)
        require_range("seconds", self.seconds, 0, LONGEST_STALL_SECONDS)


class Scenario(Settings, frozen=True, kw_only=True):
    format_version: int = SCENARIO_VERSION
    clusters: int | None = None
    """By default 1, or all that `members` lists."""
    users: int | None = None
    """Active users per cluster, K_A. By default 5, or those that `members` lists."""
    inactive: int = 0
    spare: int = 0
    """More users per cluster, absent until they join."""
    files: int = 1000
    epochs: int = 3

    log: Path | None = None
    members: Path | None = None
    reading: ReadOptions = ReadOptions()
    estimator: str = "learned"
    generator: Generator = Generator()
    drift: float = DRIFT
    """The share of generated users whose taste changes from one epoch to the next."""

    contacts: Path | None = None
    """This and the next five are explained in docs/movement.md."""
    deadline: str | float | None = None
    range: str | float | None = None
    sizes: Path | None = None
    capacity: str | float | None = None
    segment: str | float | None = None

    churn: Churn = Churn()
    events: tuple[Event, ...] = ()
    faults: tuple[Fault, ...] = ()

    backend: str = "ray"
    placement: str = "auto"
    address: str | None = None
    cpus: int | None = None
    mixed_devices: bool = False
    """Start the agents as unlike machines would be, to test that the solver does not care."""
    journal: bool = True
    round_seconds: float | None = None
    """How long a cluster waits in silence before it repeats itself. By default, from the load."""
    patience: int = PATIENCE

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.format_version != SCENARIO_VERSION:
            raise InputError(
                f"format_version is {self.format_version}, and this release reads "
                f"{SCENARIO_VERSION}; upgrade d2dcache"
            )
        self._check_sizes()
        self._check_source()
        self._check_execution()
        for scripted in self.scripted:
            require_range("the epoch of an event or fault", scripted.epoch, 1, self.epochs)

    @property
    def scripted(self) -> tuple[Event | Fault, ...]:
        return (*self.events, *self.faults)

    def _check_sizes(self) -> None:
        if self.users is not None:
            require_range("users", self.users, 1, MAX_USERS)
        if self.clusters is not None:
            require_range("clusters", self.clusters, 1, MAX_CLUSTERS)
        require_range("inactive", self.inactive, 0, MAX_USERS)
        require_range("spare", self.spare, 0, MAX_USERS)
        require_range("files", self.files, 1, MAX_FILES)
        require_range("epochs", self.epochs, 1, MAX_EPOCHS)

    def _check_source(self) -> None:
        require_range("drift", self.drift, 0, 1)
        Conditions.of(self)
        if self.log is None and (
            (self.members and not self.contacts)
            or self.estimator != "learned"
            or (self.reading != ReadOptions() and not (self.contacts or self.sizes))
        ):
            raise InputError("members, estimator and the reading options need a log")
        if self.log and (self.generator != Generator() or self.drift != DRIFT):
            raise InputError(
                "generator and drift are for generated preferences; drop them or the log"
            )
        if (self.members or self.contacts) and (self.users or self.clusters or self.spare):
            raise InputError(
                f"{'members' if self.members else 'contacts'} names the clusters and their users; "
                "drop clusters, users and spare"
            )

    def _check_execution(self) -> None:
        Execution(**{key: getattr(self, key) for key in Execution.__struct_fields__})
        if self.mixed_devices and self.backend == "local":
            raise InputError("mixed_devices needs processes of its own; drop it or backend local")

    @classmethod
    def load(cls, path: str | os.PathLike[str] | None = None, /, **options: Any) -> Self:
        """Read a scenario file, if given, and let `options` override its keys."""
        return convert(scenario_values(path, options), cls, path)

    def values(self) -> dict[str, Any]:
        """Plain data, from which `load` makes the same scenario."""
        plain: dict[str, Any] = msgspec.json.decode(msgspec.json.encode(plain_values(self)))
        return plain


ScenarioSource = Scenario | str | os.PathLike[str] | None


def scenario_values(source: ScenarioSource, options: dict[str, Any]) -> dict[str, Any]:
    """A scenario's keys under the options. A path in a file is relative to the file."""
    if not isinstance(source, Scenario | str | os.PathLike | None):
        raise InputError("a scenario is a path or a Scenario; pass data as log= or preferences=")
    values = source.values() if isinstance(source, Scenario) else {}
    if source and not isinstance(source, Scenario):
        values = read_toml(Path(source))
        if name := next(filter(is_own, _solvers(values)), None):
            raise InputError(
                f"{source} names the code {name!r}, and a file may name only a built-in solver; "
                "drop it there, and pass it with --solver"
            )
        for key in PATH_KEYS:
            if isinstance(values.get(key), str):
                values[key] = Path(source).parent / values[key]
    if options.get("capacity") is not None:
        values.pop("cache_size", None)
    values = overridden(values, plain_values(options))
    return Conditions(values.get("contacts")).defaults | values


def _solvers(value: object, key: str = "") -> Iterator[str]:
    """The text under every key `solver`, however deep."""
    if isinstance(value, dict):
        for inner, each in value.items():
            yield from _solvers(each, inner)
    elif isinstance(value, list):
        for each in value:
            yield from _solvers(each, key)
    elif key == "solver":
        yield str(value)


def take_tables(options: dict[str, Any]) -> dict[str, Any]:
    """The tables among a caller's keywords that are not one file. It leaves NO_FILE for each."""
    tables = {key: options[key] for key in PATH_KEYS if _is_loaded(key, options.get(key))}
    options |= dict.fromkeys(tables, NO_FILE)
    return tables


def _is_loaded(key: str, value: object) -> bool:
    if value is None or isinstance(value, str | os.PathLike):
        return False
    if key == "sizes":
        return is_table(value) or sizes_by_file(value) is not None
    return is_table(value) or (key == "members" and is_loaded_members(value))


def overridden(values: dict[str, Any], options: dict[str, Any]) -> dict[str, Any]:
    """`options` over `values`, table by table."""
    merged = values | options
    for key in values.keys() & options.keys():
        if isinstance(values[key], dict) and isinstance(options[key], dict):
            merged[key] = values[key] | options[key]
    return merged
