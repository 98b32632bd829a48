"""The options on movement and on sizes, which `plan`, `run`, `backtest` and studies share."""

from collections.abc import Collection
from dataclasses import dataclass, fields
from datetime import timedelta
from typing import Any

from ..common.errors import require_range
from ..common.phases import phase
from ..demand import Log, ReadOptions
from ..demand.sizes import Sizes, SizesSource, read_sizes
from ..mobility.movement import Movement
from ..planner import InputError, Settings
from ..tables.sources import TableSource
from ..tables.units import parse_amount

_DEADLINE = "1h"


@dataclass(frozen=True, eq=False)
class Conditions:
    """As a user gives them. docs/movement.md explains each."""

    contacts: TableSource | None = None
    deadline: str | float | timedelta | None = None
    range: str | float | None = None
    sizes: SizesSource | None = None
    capacity: str | float | None = None
    segment: str | float | None = None

    def __post_init__(self) -> None:
        needs = {"deadline": "contacts", "range": "contacts"}
        for option, other in (needs | {"sizes": "capacity", "segment": "capacity"}).items():
            if getattr(self, option) is not None and getattr(self, other) is None:
                raise InputError(f"--{option} needs --{other}; add it")

    @classmethod
    def of(cls, *structs: Settings) -> "Conditions":
        """From the keys of a scenario, or of a study's point and then the study."""
        values: dict[str, Any] = {}
        for struct in reversed(structs):
            values |= {name: getattr(struct, name) for name in CONDITIONS if hasattr(struct, name)}
        conditions = cls(**values)
        # A struct cannot tell a default from a value that was given.
        conditions.refuse_clashes(["cache_size"] * (structs[0].cache_size != Settings().cache_size))
        conditions.refuse_other_links(structs[0])
        return conditions

    @classmethod
    def taken_from(cls, keywords: dict[str, Any]) -> "Conditions":
        """Takes its own out of a job's keywords."""
        conditions = cls(**{name: keywords.pop(name, None) for name in CONDITIONS})
        conditions.refuse_clashes([name for name, each in keywords.items() if each is not None])
        return conditions

    @property
    def defaults(self) -> dict[str, Any]:
        """Throughput and power assume that nobody waits, so a trace is planned for the hit rate."""
        return {} if self.contacts is None else {"objective": "hit-rate"}

    @property
    def deadline_s(self) -> float:
        if isinstance(self.deadline, timedelta):
            return parse_amount(self.deadline.total_seconds(), "s", "--deadline")
        return parse_amount(
            _DEADLINE if self.deadline is None else self.deadline, "s", "--deadline"
        )

    def refuse_clashes(self, given: Collection[str]) -> None:
        if self.capacity is not None and "cache_size" in given:
            raise InputError("--capacity sets the size of a cache, so leave out --cache-size")

    def refuse_other_links(self, settings: Settings) -> None:
        if self.contacts is not None and settings.link is not None:
            raise InputError("--contacts gives the links, so leave out --link")

    def read_movement(self, reading: ReadOptions | None) -> Movement | None:
        if self.contacts is None:
            return None
        from ..mobility.traces.reading import read_trace

        deadline_s = self.deadline_s
        range_m = None if self.range is None else _metres(self.range)
        with phase("Reading the trace"):
            contacts = read_trace(self.contacts, range_m, reading or ReadOptions())
        return Movement(contacts, deadline_s)

    def read_sizes(self, log: Log | None, reading: ReadOptions | None) -> Sizes | None:
        if self.capacity is None:
            if reading and reading.size_column not in (None, "none"):
                raise InputError("--size-column needs --capacity; add it")
            return None
        return read_sizes(self.sizes, log, self.capacity, self.segment, reading or ReadOptions())


CONDITIONS = tuple(field.name for field in fields(Conditions))


def _metres(text: str | float) -> float:
    try:
        metres = float(str(text).strip().removesuffix("m"))
    except ValueError:
        raise InputError(f"--range must be a number of metres, not {text!r}") from None
    require_range("--range", metres, 0.001, 10**6)
    return metres
