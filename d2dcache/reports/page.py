"""One self-contained HTML page of text, tables and figures.

`write_report` takes sections of blocks, and escapes all text in them. A `Figure` is an embedded
image. A `Picture` is drawn by the page itself, so that it needs no Matplotlib and fits any width. A
`kind` is a class of pictures.css, and a legend says what each kind means.
"""

import base64
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import msgspec

from ..common.folders import write_file
from ..common.version import VERSION
from ..common.wording import printable

# A figure with an optional unit sign or interval. An id such as 0120735 is none.
_NUMBER = r"[-+\N{MINUS SIGN}]?(?:0|[1-9][\d,]*)(?:\.\d+)?(?:e[-+]?\d+)? ?[%x\xd7]?"
_FIGURE = re.compile(rf"{_NUMBER}(?: ?± ?{_NUMBER}| [(\[]{_NUMBER}(?:,| to) {_NUMBER}[)\]])?")
_BLANKS = frozenset({"", "-", "\N{EN DASH}", "\N{EM DASH}", "n/a", "nan", "inf"})


class Mark(NamedTuple):
    """One coloured element of a picture, such as a cell of a grid or a part of a bar."""

    kind: str
    text: str
    hint: str = ""
    """The text that appears under the pointer."""


@dataclass(frozen=True, kw_only=True)
class Picture:
    """What all pictures that the page draws have in common."""

    title: str
    legend: Sequence[Mark] = ()
    """A sample of each kind of mark, with its meaning as the hint."""
    caption: str = ""


@dataclass(frozen=True, kw_only=True)
class Grid(Picture):
    """A picture of named rows of marks. Under headers the marks line up; without any, they wrap."""

    rows: Sequence[tuple[str, Sequence[Mark]]]
    headers: Sequence[str] = ()


class Bar(NamedTuple):
    label: str
    parts: Sequence[tuple[float, Mark]]
    """The marks that make up the bar, each with its share of the full width."""
    note: str = ""


@dataclass(frozen=True, kw_only=True)
class Bars(Picture):
    """A picture of stacked horizontal bars."""

    bars: Sequence[Bar]


@dataclass(frozen=True, kw_only=True)
class Lines(Picture):
    """A line chart."""

    lines: Mapping[str, Sequence[tuple[float, float]]]
    """The points of each kind's line, as shares of the width and the height."""
    x_labels: tuple[str, str]
    y_labels: tuple[str, str]
    """The labels at the low and the high end of the axis, as `x_labels` has them too."""


class Exchange(NamedTuple):
    """One row of a `MessageDiagram`: a message, or something that happens in some lanes."""

    time: str
    kind: str
    marks: Mapping[int, Mark]
    """The marks, by the number of their lane."""
    text: str
    is_message: bool = False
    """Whether a line runs from the first lane to the last that has a mark."""


@dataclass(frozen=True, kw_only=True)
class MessageDiagram(Picture):
    """A picture with a vertical line for each of some named lanes, and time running down."""

    lanes: Sequence[str]
    rows: Sequence[Exchange]


@dataclass(frozen=True)
class Paragraph:
    text: str | Sequence[str]
    """One line of text, or several."""
    tone: str = ""
    """A tone of `good`, `plain` or `bad` makes the paragraph stand out as a finding, and
    `command` as a line to copy."""


@dataclass(frozen=True)
class Table:
    """A table, whose numbers align right. A long one scrolls, and a folded one opens on a click."""

    headers: Sequence[str]
    rows: Sequence[Sequence[object]]
    caption: str = ""
    folded: bool = False


@dataclass(frozen=True)
class Figure:
    """A PNG image, which is embedded in the page."""

    png: Path | bytes
    caption: str = ""


Block = Paragraph | Table | Figure | Picture


@dataclass(frozen=True)
class Section:
    title: str
    blocks: Sequence[Block]
    folded: bool = False


def settings_table(settings: object) -> Table:
    """Lay out a struct or mapping as rows of dotted keys and values, without the unset ones."""
    plain = msgspec.to_builtins(settings, enc_hook=str, str_keys=True)
    return Table(["Setting", "Value"], list(_flatten("", plain)))


def _flatten(key: str, value: object) -> Iterator[tuple[str, str]]:
    match value:
        case Mapping():
            for name, inner in value.items():
                yield from _flatten(f"{key}.{name}" if key else name, inner)
        case [*items] if any(isinstance(item, Mapping) for item in items):
            for number, inner in enumerate(items, start=1):
                yield from _flatten(f"{key}[{number}]", inner)
        case None | []:
            pass
        case str():
            yield key, value
        case _:
            yield key, msgspec.json.format(msgspec.json.encode(value), indent=0).decode()


def write_report(path: Path, title: str, sections: Sequence[Section]) -> None:
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        finalize=_text,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    page = environment.get_template("report.html").render(
        title=title,
        sections=sections,
        version=VERSION,
        numeric_columns=_numeric_columns,
        data_url=_data_url,
        kind=lambda block: type(block).__name__,
    )
    write_file(path, page)


def _text(value: object) -> str:
    """Turn a value into text, and spell out characters that would vanish or reorder the line."""
    if isinstance(value, str) and hasattr(value, "__html__"):
        return value  # What a macro rendered, whose own values have been through here.
    text = "" if value is None else f"{value:,.6g}" if isinstance(value, float) else str(value)
    return printable(text)


def _numeric_columns(table: Table) -> set[int]:
    filled = (set(map(_text, column)) - _BLANKS for column in zip(*table.rows, strict=False))
    return {
        index for index, cells in enumerate(filled) if cells and all(map(_FIGURE.fullmatch, cells))
    }


def _data_url(figure: Figure) -> str:
    png = figure.png if isinstance(figure.png, bytes) else figure.png.read_bytes()
    return "data:image/png;base64," + base64.b64encode(png).decode()
