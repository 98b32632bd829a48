"""The manual's pages, and the blocks of code in them."""

import re
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).parents[2]
PAGES = {path.stem: path for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]}

_FENCED = re.compile(r"(?:this as\s+`(\S+)`:\n\n)?^```(\w*)\n(.*?)^```$", re.DOTALL | re.MULTILINE)


class Block(NamedTuple):
    file_name: str
    """If the page says "Save this as `NAME`:"."""
    language: str
    text: str


def blocks(page):
    return [Block(*found) for found in _FENCED.findall(PAGES[page].read_text("utf-8"))]


def prose(path):
    return _FENCED.sub("", path.read_text("utf-8"))
