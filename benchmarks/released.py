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


def released_environment():
    """An environment in which this Python imports the release `COMMIT` as d2dcache."""
    package = ROOT / "build" / COMMIT / "d2dcache"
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


def now_and_released(module, function, trials):
    """The medians of a figure that a benchmark's function returns, with this code and with that."""

    def figure(environment):
        program = f"from benchmarks.{module} import {function}; print({function}())"
        command = [sys.executable, "-c", program]
        return float(subprocess.check_output(command, cwd=ROOT, env=environment).split()[-1])

    return medians(trials, partial(figure, None), partial(figure, released_environment()))
