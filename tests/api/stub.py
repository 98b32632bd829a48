"""Writes d2dcache/__init__.pyi from the declared options, so that editors show each job's keywords.

`make stub` runs it.
"""

import inspect
import re
import textwrap
from pathlib import Path

import d2dcache
from d2dcache.planning import PLAN_JOB
from d2dcache.runtime.live.run import LIVE_JOB
from d2dcache.simulation.running import RUN_JOB
from d2dcache.studies.backtests.backtesting import BACKTEST_JOB
from d2dcache.studies.sweeps.sweeping import SWEEP_JOB

PATH = Path(__file__).parents[2] / "d2dcache" / "__init__.pyi"
JOBS = {"plan": PLAN_JOB, "run": RUN_JOB, "backtest": BACKTEST_JOB, "sweep": SWEEP_JOB}
HEAD = f"""# Written by `make stub` from the declared options. Do not edit.

from collections.abc import Callable, Mapping
from os import PathLike
from typing import Any

from .common.errors import InputError, RunError
from .planner import Settings
from .planning import PlanResult
from .runtime.live import LiveRun as _LiveRun
from .simulation import RunResult, Scenario, verify
from .simulation.chaos import chaos
from .studies import BacktestResult, BacktestSettings, Results, Study

__version__: str
__all__ = {d2dcache.__all__}
"""
TYPES = {
    "settings": "Settings | None",
    "scenario": "Scenario | str | PathLike[str] | None",
    "study": "Study | str | PathLike[str] | None",
    "policies": "Mapping[str, Callable[..., Any]] | None",
    "progress": "Callable[[int, int], None] | None",
    "solver": "str | Callable[..., Any]",
    "out": "str | PathLike[str] | None",
}


def type_of(key, job):
    """Tables, nested settings and amounts come in too many forms to list."""
    plain = re.sub(
        r"<class '(\w+)'>", r"\1", str(job.options[key].type if key in job.options else "")
    )
    is_plain = re.fullmatch(r"(?:int|float|bool|str)(?: \| int)?(?: \| None)?", plain)
    return TYPES.get(key) or (plain if is_plain else "Any")


def definition(name, function, job, returns):
    words, kind = [], inspect.Parameter.POSITIONAL_OR_KEYWORD
    for each in list(inspect.signature(function).parameters.values())[:-1]:
        if each.kind != kind and words:
            words += ["/"] * (kind == each.POSITIONAL_ONLY) + ["*"] * (
                each.kind == each.KEYWORD_ONLY
            )
        kind = each.kind
        default = "" if each.default is each.empty else f" = {each.default!r}"
        words.append(each.name + (each.name != "self") * f": {type_of(each.name, job)}{default}")
    lines = [
        textwrap.fill(each, 92, subsequent_indent="    ") if ": " in each[:20] else each
        for each in function.__doc__.splitlines()
    ]
    text = textwrap.indent('"""' + "\n".join(lines) + '\n"""', "    ")
    return f"def {name}({', '.join(words)}) -> {returns}:\n{text}\n"


def stub():
    parts = [HEAD]
    for name, job in JOBS.items():
        function = getattr(d2dcache, name)
        text = definition(name, function, job, function.__annotations__["return"].__name__)
        parts.append(
            text.replace("s: Settings", "s: BacktestSettings") if name == "backtest" else text
        )
    start = definition("__init__", d2dcache.LiveRun.__init__, LIVE_JOB, "None")
    return "\n".join([*parts, "class LiveRun(_LiveRun):", textwrap.indent(start, "    ")])


if __name__ == "__main__":
    PATH.write_text(stub(), "utf-8")
