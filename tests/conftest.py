"""Fixtures that every test folder shares."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data_folder():
    """The folder with movietweetings/ratings.dat and movielens-small/ratings.csv."""
    folder = os.environ.get("D2DCACHE_DATA")
    if not folder:
        pytest.skip("D2DCACHE_DATA does not name the folder of real viewing logs")
    return Path(folder).resolve()


@pytest.fixture
def d2dcache(tmp_path):
    """Runs the real command in a scratch folder, and checks its exit code."""

    def run(*arguments, exits=0, env=None):
        done = subprocess.run(
            [sys.executable, "-m", "d2dcache", *map(str, arguments)],
            cwd=tmp_path,
            env=os.environ | (env or {}),
            capture_output=True,
            text=True,
            timeout=300,
        )
        assert done.returncode == exits, done.stdout + done.stderr
        assert "Traceback" not in done.stderr
        return done

    return run
