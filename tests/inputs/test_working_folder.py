"""Code that calls `os.chdir` moves itself, and none of the job's relative paths."""

import os
import shutil
from contextlib import ExitStack
from pathlib import Path

import pytest

import d2dcache
from d2dcache.inputs.own_code.working_folder import WorkingFolder
from tests.layout import ROOT

MINE = """
import os
import numpy as np

os.chdir(os.path.dirname(__file__))

def solver(problem):
    return [[int(open("choice.txt").read())]] * problem.users

def estimator(past, users, files):
    return np.ones((len(users), len(files)))

class Policy:
    def __init__(self, cluster):
        pass

    def on_request(self, request):
        os.chdir(os.sep)
"""
SOLVER = {"solver": "code/mine.py:solver", "cache_size": 1, "out": "out"}


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("code").mkdir()
    Path("code/mine.py").write_text(MINE)
    Path("code/choice.txt").write_text("1")
    shutil.copy(ROOT / "tests/released/golden/views.csv", ".")
    return Path.cwd()


def assert_unmoved(here):
    assert Path.cwd() == here
    assert (here / "out/summary.json").is_file()
    assert sorted(each.name for each in (here / "code").iterdir()) == ["choice.txt", "mine.py"]


def test_a_solver_stays_where_its_import_went_and_the_job_where_it_began(here):
    result = d2dcache.plan("views.csv", **SOLVER)
    assert len({cache[0] for cache in result.caches.values()}) == 1
    assert_unmoved(here)


def test_a_function_in_memory_moves_no_run(here):
    def solver(problem):
        os.chdir(here / "code")
        return [[0]] * problem.users

    d2dcache.run(log="views.csv", users=2, epochs=1, backend="local", **SOLVER | {"solver": solver})
    assert_unmoved(here)


@pytest.mark.slow
def test_a_policy_and_an_estimator_move_no_backtest(here):
    code = {"policy": "code/mine.py:Policy", "estimator": "code/mine.py:estimator"}
    d2dcache.backtest("views.csv", users=2, clusters=1, cache_size=1, out="out", **code)
    assert_unmoved(here)


def test_a_live_run_keeps_its_folder_if_the_solver_or_the_program_moves(here):
    with d2dcache.LiveRun(files=["a", "b", "c"], backend="local", **SOLVER) as live:
        live.cluster("office").join("ann", {"a": 1})
        assert live.agree()["office"].caches == {"ann": ["b"]}
        assert Path.cwd() == here
        os.chdir("code")
        live.agree()
    os.chdir(here)
    assert_unmoved(here)


def test_code_that_fails_moves_nothing(here):
    with pytest.raises(d2dcache.InputError, match="ZeroDivision"):
        d2dcache.plan([[1, 2]], cache_size=1, solver=lambda _: os.chdir("code") or 1 / 0)
    assert Path.cwd() == here


def test_blocks_that_overlap_as_in_two_threads_end_in_the_callers_folder(here):
    first, second = ExitStack(), ExitStack()
    first.enter_context(WorkingFolder().entered())
    os.chdir("code")
    second.enter_context(WorkingFolder().entered())
    first.close()
    second.close()
    assert Path.cwd() == here
