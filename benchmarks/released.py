"""The first release, taken from the clone's history, to measure against."""

import io
import os
import subprocess
import tarfile
from pathlib import Path

COMMIT = "23909e0"
ROOT = Path(__file__).parents[1]


def released_environment():
    """In it, this Python imports that release as d2dcache."""
    package = ROOT / "build" / COMMIT / "d2dcache"
    if not (package / "__init__.py").exists():
        archive = subprocess.check_output(["git", "archive", COMMIT], cwd=ROOT)
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(package, filter="data")
        for path in (package / "api").iterdir():
            path.rename(package / path.name)
    return os.environ | {"PYTHONPATH": str(package.parent)}
