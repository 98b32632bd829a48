"""Options for people who move, and for files with sizes."""

from pathlib import Path
from typing import Annotated, Any

from .options import option

PANEL = "Movement and sizes"


def _flag(name: str, metavar: str, help: str, default: object = None) -> Any:
    return option(name, help=help, panel=PANEL, metavar=metavar, default=default)


Contacts = Annotated[
    Path | None,
    _flag("--contacts", "FILE", "Who met whom, or positions. The objective becomes hit-rate."),
]
Deadline = Annotated[
    str | None, _flag("--deadline", "TIME", "How long a request may wait for a neighbour.", "1h")
]
Range = Annotated[str | None, _flag("--range", "METRES", "For positions: how near is a contact.")]
Sizes = Annotated[Path | None, _flag("--sizes", "FILE", "Table of file and size.")]
Capacity = Annotated[
    str | None, _flag("--capacity", "SIZE", "Of each cache, such as 8GB. Replaces --cache-size.")
]
Segment = Annotated[
    str | None, _flag("--segment", "SIZE", "Files are cached in pieces of this size.", "chosen")
]
