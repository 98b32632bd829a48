"""Pictures that a report draws itself, in HTML: they need no Matplotlib, and fit any width.

A `kind` is a class of pictures.css. A legend says what each kind means.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple


class Mark(NamedTuple):
    kind: str
    text: str
    hint: str = ""
    """Shown under the pointer."""


@dataclass(frozen=True, kw_only=True)
class Picture:
    title: str
    legend: Sequence[Mark] = ()
    """Each with its meaning as the hint."""
    caption: str = ""


@dataclass(frozen=True, kw_only=True)
class Grid(Picture):
    """Named rows of marks. Under headers they line up; without any, they wrap."""

    rows: Sequence[tuple[str, Sequence[Mark]]]
    headers: Sequence[str] = ()


class Bar(NamedTuple):
    label: str
    parts: Sequence[tuple[float, Mark]]
    """Each with its share of the full width."""
    note: str = ""


@dataclass(frozen=True, kw_only=True)
class Bars(Picture):
    bars: Sequence[Bar]


@dataclass(frozen=True, kw_only=True)
class Lines(Picture):
    lines: Mapping[str, Sequence[tuple[float, float]]]
    """By kind, points as shares of the width and the height."""
    x_labels: tuple[str, str]
    y_labels: tuple[str, str]
    """Of the lowest and the highest end."""
