"""The order of the tests, and the fixtures that every test folder shares."""

import gc
import os
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest
from hypothesis import settings

from d2dcache.cli import main
from d2dcache.runtime.ray.cluster import has_session
from d2dcache.simulation.ray_cluster import ray_cluster

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


# The planner's tests compile the kernels. Meanwhile the other process has tests that need none.
FIRST_FOLDERS = ("planner", "platform", "tables", "protocol", "coordinator", "demand")
SHARED_RAY = pytest.StashKey[ExitStack]()


def pytest_configure(config):
    config.stash[SHARED_RAY] = stack = ExitStack()
    config.add_cleanup(stack.close)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    """Put the tests into groups, each for one process, in the order in which they are given out.

    First come those on Ray, which take longest. They share a group, so that none starves another.
    Then come the planner's, so that one process compiles while the other has work that needs none.
    """
    for item in items:
        if "data_folder" in item.fixturenames:
            item.add_marker(pytest.mark.slow)
        if "ray_session" in item.fixturenames:
            item.add_marker(pytest.mark.ray)
        if config.pluginmanager.hasplugin("xdist"):
            item.add_marker(pytest.mark.xdist_group(group_of(item)))
    items.sort(key=turn_of)


def group_of(item):
    """Ray's tests take turns, as do the planner's. Other files stay whole, to share fixtures."""
    if item.get_closest_marker("ray"):
        return "ray"
    folder = item.path.parent.name
    return folder if folder == "planner" else f"{folder}-{item.path.stem}"


def turn_of(item):
    """Ray's group is the longest, so it starts first. Tests that share one Ray stay together."""
    folder = item.path.parent.name
    rank = FIRST_FOLDERS.index(folder) if folder in FIRST_FOLDERS else len(FIRST_FOLDERS)
    return group_of(item) != "ray", "ray_session" in item.fixturenames, rank


def pytest_collection_finish():
    gc.freeze()  # Or every full garbage collection would walk all the tests and their libraries.


@pytest.hookimpl(trylast=True)
def pytest_runtest_teardown(item, nextitem):
    """End the shared Ray before a test that does not ask for it."""
    if "ray_session" not in getattr(nextitem, "fixturenames", ()):
        item.config.stash[SHARED_RAY].close()


@pytest.fixture(scope="session")
def data_folder():
    """The folder with movietweetings/ratings.dat and movielens-small/ratings.csv."""
    folder = os.environ.get("D2DCACHE_DATA")
    if not folder:
        pytest.skip("D2DCACHE_DATA does not name the folder of real viewing logs")
    return Path(folder).resolve()


@pytest.fixture
def ray_session(pytestconfig):
    """One start of Ray for all the tests that ask for it in a row, of whichever file."""
    if not has_session():
        pytestconfig.stash[SHARED_RAY].enter_context(ray_cluster(cpus=2))


@pytest.fixture
def rough_figures(monkeypatch):
    """Draws each figure only once, as a small PNG, and leaves its PDF empty."""
    from matplotlib.figure import Figure

    save = Figure.savefig

    def save_roughly(figure, path, format, **_):
        if format == "pdf":
            Path(path).touch()
        else:
            save(figure, path, format=format, dpi=50)

    monkeypatch.setattr(Figure, "savefig", save_roughly)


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
