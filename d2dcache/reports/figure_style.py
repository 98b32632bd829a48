"""One look for every figure: legible in print, in grey and to colour-blind readers.

Build and save a figure inside `with figure_style():`. No global Matplotlib setting changes.
"""

from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from ..common.folders import draft_of, writing

COLOURS = (
    *("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00"),
    *("#56B4E9", "#000000", "#8C6D31", "#7F7F7F", "#6A3D9A"),
)
MARKERS = ("o", "s", "^", "D", "v", "P", "X", "<", ">", "*", "h")

_SETTINGS: dict[Any, Any] = {
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.prop_cycle": f"cycler(color={list(COLOURS)})",
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlesize": 9,
    "figure.constrained_layout.use": True,
    "font.size": 9,
    "grid.color": "#E3E3E3",
    "grid.linewidth": 0.6,
    "legend.fontsize": 8,
    "legend.frameon": False,
    "lines.linewidth": 1.3,
    "lines.markersize": 4,
    "pdf.fonttype": 42,  # Publishers refuse the default, Type 3.
    "text.parse_math": False,  # Labels come from users' files, and a $ in them is a dollar.
    "text.usetex": False,
}


def figure_style() -> AbstractContextManager[None]:
    return matplotlib.rc_context(_SETTINGS)


def save_figure(figure: Figure, path_without_suffix: Path) -> Path:
    """Write a PNG and a PDF, and return the PNG's path."""
    png, pdf = (Path(f"{path_without_suffix}.{suffix}") for suffix in ("png", "pdf"))
    with figure_style():
        with draft_of(png) as draft, writing(png):
            figure.savefig(draft, format="png", dpi=200)
        with draft_of(pdf) as draft, writing(pdf):
            figure.savefig(draft, format="pdf", metadata={"CreationDate": None})
    return png
