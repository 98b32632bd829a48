"""`d2dcache example`, which prints the shipped examples and the made-up tables."""

import sys
import textwrap
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Annotated, NamedTuple

import typer

from ...common.errors import require_known
from .. import made_up
from ..terminal import say, show

_FOLDER = Path(__file__).parents[2] / "examples"
_WIDTH = 80


class _Example(NamedTuple):
    file_name: str
    about: str
    text: Callable[[], str]


_MADE_UP = (
    _Example("views.csv", "A made-up viewing log: 60 people over four weeks.", made_up.views),
    _Example("contacts.csv", "Made-up contacts of the people in views.csv.", made_up.contacts),
)


def example(
    name: Annotated[str | None, typer.Argument(help="Leave it out to list them all.")] = None,
) -> None:
    """Print an example scenario, study, program or made-up table, to save and change."""
    examples = {Path(each.file_name).stem: each for each in (*_files(), *_MADE_UP)}
    if name is None:
        _show_list(examples)
        return
    name = next((key for key, each in examples.items() if each.file_name == name), name)
    require_known("example", name, examples)
    chosen = examples[name]
    if chosen in _MADE_UP:
        say(chosen.about)
    sys.stdout.buffer.write(chosen.text().encode())  # As bytes, so that no system adds its own.
    sys.stdout.buffer.flush()


def _files() -> list[_Example]:
    paths = [path for pattern in ("*.toml", "*.py") for path in sorted(_FOLDER.glob(pattern))]
    return [
        _Example(path.name, _first_line(path), partial(path.read_text, "utf-8")) for path in paths
    ]


def _first_line(path: Path) -> str:
    """The first line of the comment or docstring with which an example opens."""
    return path.read_text("utf-8").partition("\n")[0].strip('#" ')


def _show_list(examples: dict[str, _Example]) -> None:
    width = max(len(each.file_name) for each in examples.values()) + 2
    for each in examples.values():
        for place, line in enumerate(textwrap.wrap(each.about, _WIDTH - width) or [""]):
            show(f"{'' if place else each.file_name:{width}}{line}")
    show()
    show("Save one by its name, with or without the ending:")
    show("  d2dcache example demo > demo.toml")
