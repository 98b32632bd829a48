"""A study's figure: a panel for each measure, a colour for each design, 95% error bars."""

import itertools
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, StrMethodFormatter

from ...reports.figure_style import COLOURS, MARKERS, figure_style, save_figure
from .measures import ANALYSIS, MEASURES, SCHEDULERS
from .results import Results, shown_interval
from .study import Panel, Parameters, describe, shown

_DASHES = ("-", "--", ":", "-.", (0, (6, 1.5, 1, 1.5, 1, 1.5)), (0, (8, 3)))
_KEY_GREY = "#444444"
_PANEL_INCHES = 3.3, 2.8
_AXIS_LABELS = {
    "users": "Active users",
    "inactive": "Inactive users",
    "active_per_m2": "Active users per m²",
    "inactive_per_m2": "Inactive users per m²",
    "cache_size": "Cache size (files)",
    "files": "Library size (files)",
    "side_m": "Cluster side (m)",
    "power_dbm": "D2D power (dBm)",
    "link": "Link probability",
    "deadline": "Deadline",
    "cache_sizes": "Mix of cache sizes",
    "capacity": "Capacity of a cache",
    "segment": "Size of a segment",
    "refill_cost": "Refill cost per copy",
}


class _Curve(NamedTuple):
    """One line in a panel."""

    design: str
    evaluation: str
    fixed: Parameters
    """The values of the swept keys that do not change along the curve."""


def draw_figure(results: Results, path_without_suffix: Path) -> Path:
    """Draw the study's panels above one legend, and save them as PNG and PDF."""
    panels = results.study.shown_panels
    columns = 2 if len(panels) == 4 else min(3, len(panels))
    rows = math.ceil(len(panels) / columns)
    with figure_style():
        figure = Figure()
        styles = _CurveStyles(results)
        for place, panel in enumerate(panels, start=1):
            _draw_panel(figure.add_subplot(rows, columns, place), results, panel, styles)
        keys = styles.legend()
        width = max(4.6, _PANEL_INCHES[0] * columns)
        longest = max((len(label) for label in keys), default=0)
        key_rows = math.ceil(len(keys) / max(1, int(width / (0.6 + 0.055 * longest))))
        per_row = math.ceil(len(keys) / key_rows)
        figure.set_size_inches(width, _PANEL_INCHES[1] * rows + 0.18 * key_rows + 0.1)
        figure.legend(
            keys.values(), keys, loc="outside lower center", ncols=per_row, handlelength=2.8
        )
        return save_figure(figure, path_without_suffix)


class _CurveStyles:
    """Styles that hold across panels, and a legend that explains colours and dashes separately."""

    def __init__(self, results: Results) -> None:
        self._designs, self._label = results.designs, results.label
        evaluations = results.study.evaluations if results.study.axes else ()
        # Analysis and random-push should coincide, so they are drawn as a line and marks on it.
        self._checks_analysis = set(evaluations) == {ANALYSIS, SCHEDULERS[0]}
        self._dashes_evaluations = len(evaluations) > 1 and not self._checks_analysis
        self._drawn: set[str] = set()
        self._variants: list[str] = []

    def style(self, curve: _Curve) -> dict[str, Any]:
        """A curve's colour, marker and dashes. They are remembered for the legend."""
        parts = describe(curve.fixed), curve.evaluation if self._dashes_evaluations else ""
        variant = ", ".join(filter(None, parts))
        if variant not in self._variants:
            self._variants.append(variant)
        self._drawn.add(curve.design)
        style = self._of_design(curve.design) | self._of_variant(variant)
        if self._checks_analysis:
            style["marker" if curve.evaluation == ANALYSIS else "linestyle"] = "none"
        return style

    def legend(self) -> dict[str, Line2D]:
        """The legend's entries for all that was drawn, by label."""
        designs = [name for name in self._designs if name in self._drawn]
        styles = {self._label(name): self._of_design(name) for name in designs}
        if len(self._designs) == 1 and len(self._variants) > 1:
            styles = {label: {"linestyle": "none"} for label in styles}
        styles |= {name: self._of_variant(name) for name in self._variants if name}
        if self._checks_analysis:
            styles["lines: analysis; marks: simulation"] = {"linestyle": "none"}
        return {
            name: Line2D([], [], **{"color": _KEY_GREY} | each) for name, each in styles.items()
        }

    def _of_design(self, name: str) -> dict[str, Any]:
        return _colour_and_marker(self._designs.index(name))

    def _of_variant(self, name: str) -> dict[str, Any]:
        place = self._variants.index(name)
        dashes = {"linestyle": _DASHES[place % len(_DASHES)]}
        return dashes | _colour_and_marker(place) if len(self._designs) == 1 else dashes


def _colour_and_marker(place: int) -> dict[str, Any]:
    colour, marker = COLOURS[place % len(COLOURS)], MARKERS[place % len(MARKERS)]
    return {"color": colour, "marker": marker, "markerfacecolor": "none", "markeredgewidth": 0.9}


def _draw_panel(axes: Axes, results: Results, panel: Panel, styles: _CurveStyles) -> None:
    swept = results.study.axes
    along = panel.x if panel.x in swept else next(iter(swept), None)
    values = swept[along] if along else []
    is_numeric = bool(values) and not any(isinstance(value, str | bool) for value in values)
    values = sorted(values) if is_numeric else values
    for curve in _curves(results, panel, along):
        points = [curve.fixed | {along: value} for value in values] if along else [{}]
        places = [(curve.design, curve.evaluation, point) for point in points]
        y, y_error = np.transpose([shown_interval(results, panel, *place) for place in places])
        x: Any = values if is_numeric else [shown(value) for value in values]
        if along is None:
            x = [_place_without_sweep(results, curve)]
        x_error = None
        if panel.x in MEASURES:
            across = Panel(y=panel.x)
            x, x_error = np.transpose([shown_interval(results, across, *place) for place in places])
        style = styles.style(curve)
        bars = {} if style["marker"] == "none" else {"yerr": y_error, "xerr": x_error}
        axes.errorbar(x, y, **bars, **style, elinewidth=0.7)

    label = results.study.label(panel)
    axes.set_ylabel(label.replace(" (", "\n(") if panel.relative_to else label)
    if panel.x in MEASURES:
        axes.set_xlabel(results.study.label(Panel(y=panel.x)))
    elif along is None:
        evaluations = results.study.evaluations
        axes.set_xticks(range(len(evaluations)), evaluations, fontsize=8)
        axes.set_xlim(-0.5, len(evaluations) - 0.5)
    else:
        axes.set_xlabel(_AXIS_LABELS.get(along, along))
        if is_numeric and all(isinstance(value, int) for value in values):
            axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    _set_scales(axes, panel)


def _place_without_sweep(results: Results, curve: _Curve) -> float:
    """A curve's x if nothing is swept: designs stand side by side over their evaluation's name."""
    offset = (results.designs.index(curve.design) + 1) / (len(results.designs) + 1) - 0.5
    return results.study.evaluations.index(curve.evaluation) + 0.8 * offset


def _set_scales(axes: Axes, panel: Panel) -> None:
    axes.ticklabel_format(axis="y", style="plain")
    if panel.log_x and axes.dataLim.xmax > 0:
        if axes.dataLim.xmin > 0:
            axes.set_xscale("log")
        else:
            # Linear up to the first positive value, so that zero keeps its place.
            axes.set_xscale("symlog", linthresh=axes.dataLim.minposx, linscale=0.5)
            axes.set_xlim(left=-0.2 * axes.dataLim.minposx, right=1.4 * axes.dataLim.xmax)
        _label_plainly(axes.xaxis)
    if panel.log_y and axes.dataLim.ymax > 0:
        axes.set_yscale("log")
        if axes.dataLim.ymax < 100 * axes.dataLim.minposy:
            axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        _label_plainly(axes.yaxis)


def _label_plainly(axis: Axis) -> None:
    """Label a logarithmic axis with plain numbers. Powers of ten need math text, which is off."""
    axis.set_major_formatter(StrMethodFormatter("{x:,.10g}"))
    axis.set_minor_formatter(NullFormatter())


def _curves(results: Results, panel: Panel, along: str | None) -> Iterator[_Curve]:
    others = {key: values for key, values in results.study.axes.items() if key != along}
    for design in panel.designs or results.designs:
        for evaluation in results.study.evaluations:
            for row in itertools.product(*others.values()):
                yield _Curve(design, evaluation, dict(zip(others, row, strict=True)))
