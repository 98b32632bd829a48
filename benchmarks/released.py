"""The last release, taken from the clone's history, to measure against."""

import io
import os
import subprocess
import sys
import tarfile
from functools import partial
from pathlib import Path

from benchmarks.timing import medians

COMMIT = "8bf1b58"
MOST_SLOWDOWN = 1.05
ROOT = Path(__file__).parents[1]


RELEASED_PACKAGE = ROOT / "build" / COMMIT / "d2dcache"


def released_environment():
    """An environment in which this Python imports the release `COMMIT` as d2dcache."""
    package = RELEASED_PACKAGE
    if not (package / "__init__.py").exists():
        archive = subprocess.check_output(["git", "archive", COMMIT], cwd=ROOT)
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(package, filter="data")
        for path in (package / "api").iterdir():
            path.rename(package / path.name)
    return os.environ | {
        "PYTHONPATH": os.pathsep.join([str(package.parent), str(ROOT)]),
        "PYTHONSAFEPATH": "1",  # Or the working folder, which may hold d2dcache/, would come first.
    }


def figure_of(module, function, environment=None):
    """The figure that a benchmark's function returns in a process of its own."""
    program = f"from benchmarks.{module} import {function}; print({function}())"
    command = [sys.executable, "-c", program]
    return float(subprocess.check_output(command, cwd=ROOT, env=environment).split()[-1])


def released_figure(module, function):
    return figure_of(module, function, released_environment())


def now_and_released(module, function, trials):
    """The medians of a figure that a benchmark's function returns, with this code and with that."""
    measures = (partial(each, module, function) for each in (figure_of, released_figure))
    return medians(trials, *measures)
