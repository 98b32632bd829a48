"""A study: designs x parameter lists x realisations, and the file that describes one."""

import itertools
import math
import os
from collections.abc import Collection, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, Self

import msgspec
from msgspec import Struct

from ...common.config import convert, overridden, plain_values
from ...common.errors import InputError, require_known, require_range, suggestion
from ...common.options import Option, clashes_of, facts_of, no_effect, refuse_clashes, replaces
from ...demand import Generator, ReadOptions
from ...demand.sizes import hit_rate_name
from ...inputs.limits import MIX_REPLACES_SIZE
from ...inputs.options import InputSettings, LogOption, file_values, layered
from ...planner import Settings
from ...planner.solvers import BASELINES
from .measures import ANALYSIS, EVALUATIONS, MEASURES
from .point import MAX_POOL_ENTRIES, Design, Point

STUDY_VERSION = 1
MAX_POINTS = 10_000
MAX_SAMPLES = 20_000_000
MAX_PANELS = 12
SHIPPED = Path(__file__).with_name("shipped")

_INPUTS_OF_A_POINT = ("deadline", "capacity", "segment")
"""The options on inputs that `Populations` applies to each point anew."""
_READ_ONCE = {*InputSettings.__struct_fields__, *ReadOptions.__struct_fields__, "log"}.difference(
    Settings.__struct_fields__, _INPUTS_OF_A_POINT
)
"""The options on inputs that cannot vary between points, since a study reads its tables once.

They are all but `_INPUTS_OF_A_POINT`, and so include any that is added later.
"""
_SWEEPABLE = (
    *(key for key in Point.__struct_fields__ if key not in _READ_ONCE),
    *(f"generator.{key}" for key in Generator.__struct_fields__),
    *(f"channel.{key}" for key in Point().channel.__struct_fields__),
)
FIXED_AND_SWEPT = [
    no_effect("where the study also sweeps it", key, beside=(f"sweeps {key}",))
    for key in _SWEEPABLE
    if "." not in key
]
"""The clashes of a key that has both one value and a list of values to sweep."""
_SET_BY_DESIGNS = ("solver", "objective", "zeta")

Parameters = dict[str, Any]
"""The swept keys, and their values at one point."""


class Panel(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """One plot in a study's figure."""

    y: str
    x: str | None = None
    """What runs along the x axis: a swept key, by default the first, or else a measure."""
    designs: tuple[str, ...] = ()
    """The designs to show; by default all."""
    relative_to: str | Parameters | None = None
    """Show the change in percent from this design, or from these values of swept keys."""
    log_x: bool = False
    log_y: bool = False


class Study(Point, frozen=True, kw_only=True):
    """A study: the settings that its points share, the keys that vary, and what to compare."""

    format_version: int = STUDY_VERSION
    title: Annotated[str, Option("The heading of the report.")] = "Study"
    designs: Annotated[tuple[str | Design, ...], Option("The curves to compare.")] = (
        "iterative",
        *BASELINES,
    )
    evaluations: Annotated[tuple[str, ...], Option(f"Any of {', '.join(EVALUATIONS)}.")] = (
        ANALYSIS,
    )
    realisations: Annotated[int, Option("Random clusters at each point.", "Users")] = 100
    certify: Annotated[bool, Option("Also measure each plan's distance from the best.")] = False
    log: LogOption = None
    sweep: Annotated[
        dict[str, Any], Option("Lists of values for other keys. Every combination is run.")
    ] = msgspec.field(default_factory=dict)
    panels: Annotated[tuple[Panel, ...], Option("The plots in the figure.")] = ()

    _clashes = (
        MIX_REPLACES_SIZE,
        replaces("log", "gives the preferences", "generator"),
        replaces("contacts", "gives the links", "stationary"),
        no_effect("with a log", "pool", "drift", beside=("log",)),
        no_effect("without a log", "estimator", unless=("log",)),
        no_effect("with one epoch", "drift", "refill_cost", unless=("epochs",)),
        no_effect("with several epochs", "pool", beside=("epochs",)),
        no_effect("without a log", "weight_kind", unless=("log",)),
        no_effect("unless an evaluation is simulated", "rounds", unless=("simulated",)),
        *(
            no_effect("since every design has its own", key, beside=(f"design sets {key}",))
            for key in _SET_BY_DESIGNS
        ),
    )

    def __post_init__(self) -> None:
        # Point's own checks wait for `points`, since the sweep may replace any of its values.
        require_range("realisations", self.realisations, 2)
        _require_distinct("designs", [design.name for design in self.named_designs])
        _require_distinct("evaluations", self.evaluations)
        if not self.evaluations:
            raise InputError(f"evaluations is empty; choose from {', '.join(EVALUATIONS)}")
        for evaluation in self.evaluations:
            require_known("evaluation", evaluation, EVALUATIONS)
        self._check_sweep()
        self._check_panels()
        for parameters in self.grid:
            self._check_point(parameters)

    @classmethod
    def load(cls, source: "StudySource | None" = None, /, **options: Any) -> Self:
        """Load a study, a study file or a shipped study by name, with `options` over its keys."""
        path = study_file(source)
        values = layered(file_values(path, cls) if path else {}, options)
        return cls._of(source, values, options)

    @classmethod
    def _of(
        cls, source: "StudySource | None", values: dict[str, Any], given: Collection[str]
    ) -> Self:
        """Make a study from `values`, which already include those of a file that `source` names.

        `given` are the keys that the caller set. It is an error if the source sweeps one of them.
        """
        path = study_file(source)
        if isinstance(source, Study):
            values = overridden(source.values(), values)
        version = values.get("format_version", STUDY_VERSION)
        if str(version) != str(STUDY_VERSION):
            raise InputError(
                f"{path or 'the study'} has format_version {version!r}, and this release reads "
                f"{STUDY_VERSION}; upgrade d2dcache"
            )
        study = convert(values, cls, path)
        if source is not None and (swept := sorted(study.axes.keys() & given)):
            raise InputError(
                f"{path or 'the study'} sweeps {swept[0]}, so setting it has no effect; "
                "edit the list"
            )
        return study

    @property
    def named_designs(self) -> list[Design]:
        return [Design.of(entry) for entry in self.designs]

    @property
    def axes(self) -> dict[str, list[Any]]:
        """The values of each swept key. Keys of inner tables are dotted, as in `generator.kind`."""
        return dict(_flattened(self.sweep))

    @property
    def grid(self) -> list[Parameters]:
        """Every combination of the swept values. The last key changes fastest."""
        axes = self.axes
        return [dict(zip(axes, row, strict=True)) for row in itertools.product(*axes.values())]

    @property
    def measures(self) -> list[str]:
        return [name for name in MEASURES if name != "gap" or self.certify]

    @property
    def shown_panels(self) -> tuple[Panel, ...]:
        usual = "throughput_bps", "energy_efficiency_bits_per_j", "hit_rate"
        return self.panels or tuple(Panel(y=measure) for measure in usual)

    @property
    def has_sizes(self) -> bool:
        return self.capacity is not None or "capacity" in self.axes

    def label(self, panel: Panel) -> str:
        """The name and unit of what a panel shows."""
        measure, baseline = MEASURES[panel.y], panel.relative_to
        if panel.y == "hit_rate":
            measure = measure._replace(title=hit_rate_name(self.has_sizes).capitalize())
        elif self.has_sizes:
            measure = measure._replace(unit=measure.unit.replace("files", "segments"))
        if not baseline:
            return measure.label
        name = baseline if isinstance(baseline, str) else describe(baseline)
        return f"{measure.title} (% over {name})"

    def point(self, parameters: Parameters) -> Point:
        """The study's settings, with these values for the swept keys."""
        values = plain_values({key: getattr(self, key) for key in Point.__struct_fields__})
        for key, value in parameters.items():
            table, _, inner = key.partition(".")
            values = overridden(values, {table: {inner: value} if inner else value})
        return convert(values, Point)

    def _cases(self, designs: Sequence[Design]) -> Iterator[set[str]]:
        """Yield the facts that the study's clashes name, for each design at each point."""
        shared = {"measures per area", *(f"sweeps {key}" for key in self.axes)}
        if self.evaluations != (ANALYSIS,):
            shared.add("simulated")
        for point in map(self.point, self.grid):
            for design in designs:
                own = [key for key in _SET_BY_DESIGNS if getattr(design, key) is not None]
                facts = facts_of(self, design.applied_to(point))
                yield shared | facts | {f"design sets {key}" for key in own}

    def _check_sweep(self) -> None:
        for key, values in self.axes.items():
            if key.partition(".")[0] in _READ_ONCE:
                raise InputError(
                    f"cannot sweep {key!r}: a study reads its tables once, so every point would "
                    "get the same figures; run a study for each value"
                )
            if key not in _SWEEPABLE:
                raise InputError(f"cannot sweep {key!r}{suggestion(key, _SWEEPABLE)}")
            is_list = isinstance(values, list | tuple) and len(values) > 0
            if not is_list or not all(isinstance(value, int | float | str) for value in values):
                raise InputError(f"sweep.{key} must be a list of numbers or names, such as [5, 10]")
            _require_distinct(f"sweep.{key}", values)
        points = math.prod(map(len, self.axes.values()))
        samples = points * max(1, len(self.designs)) * len(self.evaluations) * self.realisations
        if points > MAX_POINTS or samples > MAX_SAMPLES:
            raise InputError(
                f"{points:,} points and {samples:,} samples are past the limits of "
                f"{MAX_POINTS:,} and {MAX_SAMPLES:,}; split the study"
            )

    def _check_panels(self) -> None:
        require_range("the number of panels", len(self.panels), 0, MAX_PANELS)
        for panel in self.panels:
            if "gap" in (panel.x, panel.y) and not self.certify:
                raise InputError("a panel shows the gap, which needs certify = true")
            require_known("measure", panel.y, self.measures)
            if panel.x is not None:
                require_known("x axis", panel.x, [*self.axes, *self.measures])
            if isinstance(panel.relative_to, dict):
                for key, value in panel.relative_to.items():
                    if value not in self.axes.get(key, ()):
                        raise InputError(f"relative_to has {key} = {value}, and the sweep has not")

    def _check_point(self, parameters: Parameters) -> None:
        try:
            point = self.point(parameters)
            refuse_clashes(clashes_of(Study), facts_of(point) | ({"log"} if self.log else set()))
            if not self.log and point.epochs == 1:
                require_range("pool", point.pool, point.most_users, MAX_POOL_ENTRIES // point.files)
            fewest = point.most_active if point.active_per_m2 is None else 1
            for design in self.named_designs:
                design.applied_to(point).rules.require_caching_helps(fewest)
        except InputError as error:
            place = f"at {describe(parameters)}: " if parameters else ""
            raise InputError(f"{place}{error}") from None


StudySource = Study | str | os.PathLike[str]


def shipped_studies() -> list[str]:
    return sorted(path.stem for path in SHIPPED.glob("*.toml"))


def describe(parameters: Parameters) -> str:
    return ", ".join(f"{key} = {shown(value)}" for key, value in parameters.items())


def shown(value: object) -> str:
    return f"{value:,.10g}" if isinstance(value, float) else str(value)


def study_file(source: StudySource | None) -> Path | None:
    """The file behind a path or a shipped study's name. Other sources have none."""
    if source is None or isinstance(source, Study):
        return None
    path = Path(source)
    if path.is_file() or path.suffix or len(path.parts) > 1:
        return path
    require_known("study", path.name, shipped_studies())
    return SHIPPED / f"{path.name}.toml"


def _flattened(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in table.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def _require_distinct(key: str, values: Any) -> None:
    seen = set()
    for value in values:
        if value in seen:
            raise InputError(f"{key} holds {value!r} twice")
        seen.add(value)
