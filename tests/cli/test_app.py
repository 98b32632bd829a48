"""What all commands share."""

import re
import subprocess
import sys
import threading
import time
from pathlib import Path

import pytest

from d2dcache.cli import terminal
from d2dcache.common.phases import phase
from tests.subprocesses import python

COMMANDS = ["plan", "run", "verify", "chaos", "sweep", "reproduce", "backtest"]

EVERY_COMMAND = """
import contextlib, io, os, pathlib, shutil, sys
from d2dcache.planner.solvers import SOLVERS
from d2dcache.studies.paper import reproduction
from d2dcache.studies.sweeps import plots, populations, tasks
from d2dcache.cli.app import app

folder, load = pathlib.Path(sys.argv[1]), reproduction.figure_study
tiny = {"realisations": 2, "files": 30, "pool": 400, "rounds": 2}
tinier = {4: {"files": 12, "cache_size": 2}}  # Its solver `guo` is the slowest.
reproduction.figure_study = lambda number, _, options: load(
    number, False, options | tiny | tinier.get(number, {})
)
# Seven figures are too much for plain Python, so their clusters are cut down and not drawn.
populations.user_counts = tasks.user_counts = lambda point, realisation: (2, 1)
plots.draw_figure = lambda _, stem: stem.with_suffix(".png").touch()
plans = [
    f"plan views.csv --cache-size 2 --certify --solver {solver} --objective {objective}"
    for solver in SOLVERS
    for objective in ("cost", "energy-efficiency")
]
shutil.copy("tests/released/golden/views.csv", folder)
os.chdir(folder)
pathlib.Path("study.toml").write_text("files = 20\\ncache_size = 2\\npool = 50\\nrealisations = 2")
for line in [
    *plans,
    "run --users 3 --files 20 --cache-size 2 --backend local --out run",
    "verify run",
    "chaos --seed 3 --trace",
    "backtest views.csv --users 3 --clusters 2 --cache-size 2 --min-events 5",
    "sweep study.toml --backend local",
    "reproduce --backend local",
]:
    with contextlib.redirect_stdout(io.StringIO()):
        assert not app(line.split(), standalone_mode=False)
    print(line.split()[0])
print("numba" in sys.modules)
"""


@pytest.mark.parametrize("name", ["", *COMMANDS])
def test_help_shows_no_python_type_and_no_default_in_brackets(command, name):
    shown = command(*name.split(), "--help").stdout
    assert "--help" in shown
    assert not re.search(r"bool|<\w|\(\d+\)", shown, re.IGNORECASE)


def test_a_long_phase_is_named_and_a_quick_one_is_not(monkeypatch):
    said, heard = [], threading.Event()
    monkeypatch.setattr(terminal, "_QUIET_SECONDS", 0.05)
    monkeypatch.setattr(terminal, "say", lambda line: (said.append(line), heard.set()))
    with phase("Quick"):
        pass
    with terminal.showing_phases(), phase("Outer"), phase("Inner"):
        heard.wait(30)
    assert [line.split()[0] for line in said] == ["Inner"]


@pytest.mark.slow
def test_a_small_plan_loads_no_heavy_library(tmp_path):
    (tmp_path / "views.csv").write_text("user,file\nann,a\nbob,b\n")
    code = """
import sys
from d2dcache.cli.app import app
app(["plan", "views.csv", "--cache-size", "1"], standalone_mode=False)
print(sys.modules.keys() & {"numba", "scipy", "ray", "matplotlib"})
"""
    assert python("-c", code, cwd=tmp_path).endswith("set()\n")


@pytest.mark.slow
def test_every_command_works_without_the_compiler(tmp_path):
    root = Path(__file__).parents[2]
    *done, has_numba = python(
        "-c", EVERY_COMMAND, tmp_path, cwd=root, NUMBA_DISABLE_JIT="1"
    ).split()
    assert (set(COMMANDS) - set(done), has_numba) == (set(), "False")


def test_a_phase_that_is_entered_again_starts_again(monkeypatch):
    said, clock = [], [0.0]
    monkeypatch.setattr(terminal, "say", said.append)
    monkeypatch.setattr(terminal, "_QUIET_SECONDS", 0.02)
    monkeypatch.setattr(time, "monotonic", lambda: clock[0])
    with terminal.showing_phases():
        for _ in range(10):
            with phase("Waiting"):
                clock[0] += 0.01
                time.sleep(0.01)
    assert not said


@pytest.mark.slow
def test_without_pyarrow_a_table_is_refused_in_one_line_and_the_rest_works(tmp_path):
    (tmp_path / "views.csv").write_text("user,file\nann,a\nbob,b\n")
    code = "import sys; sys.modules['pyarrow'] = None; from d2dcache.cli.app import main; main()"

    def ended(*words):
        command = [sys.executable, "-c", code, *words]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)

    refused = ended("plan", "views.csv")
    assert (refused.returncode, refused.stderr.count("\n")) == (2, 1)
    assert "needs pyarrow" in refused.stderr
    assert ended("run", "--backend", "local", "--files", "20").returncode == 0


def test_the_reading_options_are_explained_apart(command):
    usual, apart = (command("plan", flag).stdout for flag in ("--help", "--help-reading"))
    assert ("cp1252" in usual, "--cache-size" in usual) == (False, True)
    assert ("cp1252" in apart, "--cache-size" in apart) == (True, False)
