"""A sweep's samples, and the estimates and paired comparisons that follow from them."""

import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from msgspec import Struct

from ...common.errors import InputError, require_known
from ...common.intervals import Interval, mean_interval, ratio_interval
from ...demand.sizes import BYTE_SHARE
from ...planner.arrays import Floats
from .measures import MEASURES, Sample
from .study import Panel, Parameters, Study, describe
from .tasks import SampleBatch


class Failure(Struct, frozen=True):
    """A design that has no result at one point."""

    parameters: Parameters
    design: str
    error: str
    traceback: str = ""
    """The traceback, if it was a solver of the user's own that raised."""

    def __str__(self) -> str:
        place = f" at {describe(self.parameters)}" if self.parameters else ""
        return f"{self.design}{place}: {self.error}"


class Estimate(NamedTuple):
    """One design's measure at one point. `samples`, one for each realisation, average to it.

    For a ratio of totals they are the delta method's linear terms, so that any two estimates
    compare realisation by realisation.
    """

    samples: Floats

    @property
    def interval(self) -> Interval:
        return mean_interval(self.samples)

    def over(self, other: "Estimate") -> Interval:
        """The ratio of two estimates on the same draws."""
        return ratio_interval(self.samples, other.samples)


class Results:
    """A sweep's samples, from which any measure can be estimated.

    A design that failed in any realisation of a point has NaN for every measure there.
    """

    def __init__(self, study: Study, designs: Mapping[str, str | None]) -> None:
        """`designs` gives the solver of each design, or None where the solver is swept."""
        self.study = study
        self.designs = tuple(designs)
        self._solvers = designs
        self._grid = study.grid
        shape = len(self._grid), len(designs), study.realisations, len(study.evaluations)
        self._samples = np.full((*shape, len(Sample._fields)), math.nan)
        self._errors: dict[tuple[int, int], tuple[int, str, str]] = {}

    @property
    def failures(self) -> list[Failure]:
        return [
            Failure(self._grid[point], self.designs[design], error, trace)
            for (point, design), (_, error, trace) in sorted(self._errors.items())
        ]

    def label(self, design: str) -> str:
        """What tables and figures call a design: its name, and the solver that made its plans."""
        solver = self._solvers[design]
        return design if solver in (None, *design.split(", ")) else f"{design} ({solver})"

    def estimate(
        self, measure: str, design: str, evaluation: str | None = None, **parameters: Any
    ) -> Estimate:
        """Estimate a design's measure at the point that `parameters` gives, with every swept key.

        The evaluation is by default the study's first.
        """
        evaluation = evaluation or self.study.evaluations[0]
        require_known("measure", measure, self.study.measures)
        require_known("design", design, self.designs)
        require_known("evaluation", evaluation, self.study.evaluations)
        if parameters not in self._grid:
            raise InputError(f"the study has no point {parameters}; one is {self._grid[0]}")
        return self._estimate(self._grid.index(parameters), measure, design, evaluation)

    def rows(self) -> Iterator[dict[str, Any]]:
        """The rows of results.csv: each point, design, evaluation and measure that has a value."""
        study = self.study
        for point, parameters in enumerate(self._grid):
            for design in self.designs:
                for evaluation in study.evaluations:
                    for measure in study.measures:
                        found = self._estimate(point, measure, design, evaluation).interval
                        if math.isfinite(found.value):
                            yield parameters | {
                                "design": design,
                                "solver": self._solvers[design] or parameters["solver"],
                                "evaluation": evaluation,
                                "measure": measure,
                                "value": found.value,
                                "low": found.low,
                                "high": found.high,
                                "realisations": study.realisations,
                                **self._meaning(measure),
                            }

    def _keys_without_effect(self) -> list[str]:
        """The swept keys for which every value gave exactly the same samples."""
        axes = self.study.axes
        by_key = self._samples.reshape(*map(len, axes.values()), -1)
        return [
            key
            for axis, (key, values) in enumerate(axes.items())
            # A failure is NaN, and so unlike everything.
            if len(values) > 1 and (by_key == by_key.take([0], axis)).all()
        ]

    def _meaning(self, measure: str) -> dict[str, str | None]:
        """The extra column by which a study with sizes says that its hit rate counts bytes."""
        if not self.study.has_sizes:
            return {}
        return {"meaning": BYTE_SHARE if measure == "hit_rate" else None}

    def _estimate(self, point: int, measure: str, design: str, evaluation: str) -> Estimate:
        samples = self._samples[point, self.designs.index(design)]
        fields = samples[:, self.study.evaluations.index(evaluation)].T
        columns = dict(zip(Sample._fields, fields, strict=True))
        numerator, denominator, *_ = MEASURES[measure]
        above = columns[numerator]
        if denominator is None:
            return Estimate(above.copy())
        below = columns[denominator]
        if not below.mean() > 0:
            return Estimate(np.full_like(above, math.nan))
        ratio = above.mean() / below.mean()
        return Estimate(ratio + (above - ratio * below) / below.mean())

    def _add(self, batch: SampleBatch) -> None:
        place = batch.point, self.designs.index(batch.design)
        if batch.error:
            # The earliest, so that the message does not depend on which worker was faster.
            found = batch.first, batch.error, batch.traceback
            self._errors[place] = min(found, self._errors.get(place, found))
        else:
            self._samples[place][batch.first : batch.first + len(batch.samples)] = batch.samples

    def _holds(self, point: int, design: str, realisations: range) -> bool:
        """Whether all these realisations of a design at a point have their samples."""
        return not np.isnan(self._samples[point, self.designs.index(design), realisations]).any()


def shown_interval(
    results: Results, panel: Panel, design: str, evaluation: str, point: Parameters
) -> Interval:
    """What a panel shows for one design at one point, in the unit of its label."""
    estimate = results.estimate(panel.y, design, evaluation, **point)
    if not panel.relative_to:
        return Interval(*(part * MEASURES[panel.y].scale for part in estimate.interval))
    if isinstance(panel.relative_to, str):
        design = panel.relative_to
    else:
        point = point | panel.relative_to
    ratio = estimate.over(results.estimate(panel.y, design, evaluation, **point))
    return Interval(100 * (ratio.value - 1), 100 * ratio.half_width)
