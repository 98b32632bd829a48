"""Fixtures that every test folder shares."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import settings

from d2dcache.cli import main
from d2dcache.runtime.ray.cluster import ray_cluster

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    """Ray's tests take turns in one process. Other files stay whole, to share their fixtures."""
    for item in items:
        if "data_folder" in item.fixturenames:
            item.add_marker(pytest.mark.slow)
        if config.pluginmanager.hasplugin("xdist"):
            group = "ray" if item.get_closest_marker("ray") else item.path.stem
            item.add_marker(pytest.mark.xdist_group(group))


@pytest.fixture(scope="session")
def data_folder():
    """The folder with movietweetings/ratings.dat and movielens-small/ratings.csv."""
    folder = os.environ.get("D2DCACHE_DATA")
    if not folder:
        pytest.skip("D2DCACHE_DATA does not name the folder of real viewing logs")
    return Path(folder).resolve()


@pytest.fixture(scope="module")
def ray_session():
    """One start of Ray for all that a file's tests run in this process."""
    with ray_cluster(cpus=2):
        yield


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


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Like `d2dcache`, but in this process, which saves a second or two of imports."""

    def run(*arguments, exits=0, env=None):
        words = ["d2dcache", *map(str, arguments)]
        capsys.readouterr()
        with monkeypatch.context() as patch:
            patch.chdir(tmp_path)
            patch.setattr(sys, "argv", words)
            patch.setattr(sys, "excepthook", sys.excepthook)  # Typer replaces it.
            for name, value in (env or {}).items():
                patch.setenv(name, value)
            with pytest.raises(SystemExit) as ending:
                main()
        done = subprocess.CompletedProcess(words, ending.value.code or 0, *capsys.readouterr())
        assert done.returncode == exits, done.stdout + done.stderr
        return done

    return run
