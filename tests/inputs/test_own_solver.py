"""A solver of one's own, in each form that it can be given, in `plan` and in `sweep`."""

import json
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pytest

from d2dcache import InputError, plan, sweep
from d2dcache.inputs.own_code import OwnSolver, stored_solver
from d2dcache.inputs.own_code.loader import OwnCode, OwnCodeError
from d2dcache.planner import Settings, solve
from tests.studies.sweeps.small import SMALL, small_study

MINE = """
import numpy as np
from helpers import SIGN

def favourites(problem):
    print("thinking")
    return np.argsort(SIGN * problem.preferences, kind="stable")[:, : problem.rules.cache_size]

def broken(problem):
    return 1 / 0

def ragged(problem):
    return [[0], [1, 2]]
"""
SCRIPT = """
SHIFT = 1

def shifted(file):
    return file + SHIFT

def solver(problem):
    return [[shifted(user)] for user in range(problem.users)]
"""
ROWS = [[0.5, 0.3, 0.2], [0.1, 0.2, 0.7]]
PROBLEM = Settings(cache_size=1, link=1).problem(ROWS)
STUDY = "".join(f"{key} = {value}\n" for key, value in SMALL.items())


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("mine.py").write_text(MINE)
    Path("helpers.py").write_text("SIGN = -1\n")
    Path("lab/deep").mkdir(parents=True)
    Path("lab/deep/mine.py").write_text(MINE.replace("from helpers", "from ..signs"))
    Path("lab/signs.py").write_text("SIGN = -1\n")


def in_a_notebook(source):
    cell = {"__name__": "__main__", "np": np}
    exec(source, cell)
    return cell["solver"]


def column(problem, index):
    return np.full((problem.users, 1), index)


def closure(index):
    return lambda problem: column(problem, index)


def test_every_form_runs_in_a_process_that_lacks_the_files(tmp_path):
    typed = in_a_notebook("def solver(problem): return np.array([[1], [0]])")
    forms = ["mine.py:favourites", "lab.deep.mine:favourites", closure(1), partial(column, index=2)]
    forms += [typed, "d2dcache.planner.algorithms:solve_selfish"]
    packed = pickle.dumps(([OwnSolver.load(form) for form in forms], PROBLEM))
    for path in tmp_path.rglob("*.py"):
        path.unlink()
    code = "import pickle, sys; solvers, problem = pickle.load(sys.stdin.buffer)\n"
    code += "print([each(problem).caches.ravel().tolist() for each in solvers])"
    done = subprocess.run([sys.executable, "-c", code], input=packed, capture_output=True)
    assert json.loads(done.stdout) == [[0, 2], [0, 2], [1, 1], [2, 2], [1, 0], [0, 2]], done.stderr
    assert not {"mine", "helpers", "lab"} & sys.modules.keys()


def test_a_digest_follows_the_source_and_not_its_place(tmp_path, monkeypatch):
    first = OwnSolver.load("mine.py:favourites")
    Path("renamed.py").write_text(MINE)
    monkeypatch.syspath_prepend(tmp_path)
    imported = __import__("mine").favourites
    del sys.modules["helpers"]
    for same in ("renamed.py:favourites", "mine:favourites", imported):
        assert stored_solver(first.name, first.digest, OwnSolver.load(same), "").name == first.name
    del sys.modules["mine"]
    assert not OwnSolver.load("mine.py:broken").is_source(first.digest)
    Path("helpers.py").write_text("SIGN = 1\n")
    assert not OwnSolver.load("mine.py:favourites").is_source(first.digest)


def test_digests_that_release_e1be488_stored_are_recognised():
    Path("script.py").write_text(SCRIPT)
    script = {"__name__": "__main__"}
    exec(compile(SCRIPT, "script.py", "exec"), script)
    forms = "mine.py:favourites", "lab.deep.mine:favourites", script["solver"]
    stored = [
        "0b42a1b53c64316de2daaf4ed8006034+0f47b68fbd21c5498bacc439de14cb83",
        "0b42a1b53c64316de2daaf4ed8006034+6e37c54500067bce071eacda61127df9",
        "e36c97b36d4fa2bbe90edab1099fa928",
    ]
    solvers = list(map(OwnSolver.load, forms))
    assert [[*map(each.is_source, stored)] for each in solvers] == np.eye(3, dtype=bool).tolist()


@pytest.mark.parametrize(
    "make",
    [
        closure,
        lambda index: partial(column, index=index),
        lambda index: in_a_notebook(f"def solver(problem, n={index}): return n"),
        lambda index: in_a_notebook(f"def f(): return {index}\nsolver = lambda problem: f()"),
    ],
)
def test_a_digest_covers_what_a_function_refers_to(make):
    digest = OwnSolver.load(make(1)).digest
    assert [OwnSolver.load(make(index)).is_source(digest) for index in (1, 2)] == [True, False]


@pytest.mark.parametrize("others", ["cache_size = 3", "CALLS = 9", "def rules(): pass"])
def test_a_digest_ignores_variables_and_the_namesakes_of_attributes(others):
    source = "CALLS = 0\ndef solver(problem): return problem.rules.cache_size + CALLS\n"
    digest = OwnSolver.load(in_a_notebook(source)).digest
    assert OwnSolver.load(in_a_notebook(source + others)).is_source(digest)


def test_threads_that_run_files_leave_the_modules_and_the_output_as_they_were():
    stdout, solvers = sys.stdout, [OwnSolver.load("mine.py:favourites") for _ in range(4)]
    with ThreadPoolExecutor(4) as threads:
        plans = list(threads.map(lambda solver: solver(PROBLEM).caches.tolist(), solvers * 100))
    assert plans == [[[0], [2]]] * 400
    assert sys.stdout is stdout
    assert "mine" not in sys.modules


@pytest.mark.parametrize(
    ("solver", "message"),
    [
        ("mine.py:broken", r"(?s)mine.py:broken failed: ZeroDivisionError.*line 10, in broken"),
        ("mine.py:ragged", "mine.py:ragged failed: it returned a bad plan"),
        ("mine.py:favorites", "did you mean 'favourites'"),
        ("mine.py", "mine.py:FUNCTION"),
        ("gone.py:f", "cannot read the solver's file gone.py"),
        ("gone.too:f", "no module 'gone.too'"),
        ("typo.py:f", r"(?s)typo.py:f failed: SyntaxError.*line 1"),
        (lambda problem: sys.exit(0), "<lambda> failed: SystemExit"),
    ],
)
def test_a_failure_is_named(solver, message):
    Path("typo.py").write_text("def f(:")
    with pytest.raises(InputError, match=message):
        plan(ROWS, cache_size=1, solver=solver)


def test_the_loader_takes_a_class_and_names_it_when_it_fails():
    Path("rule.py").write_text("class Rule:\n    def halve(self, x):\n        return x / 2\n")
    code = pickle.loads(pickle.dumps(OwnCode.load("rule.py:Rule")))
    with code.running() as rule:
        assert rule().halve(3) == 1.5
    failure = pytest.raises(OwnCodeError, match=r"(?s)rule.py:Rule failed: TypeError.*in halve")
    with failure, code.running() as rule:
        rule().halve("three")


def test_it_can_build_on_the_default_solver():
    built_on = plan(ROWS, cache_size=1, solver=lambda problem: solve(problem))
    assert built_on.caches == plan(ROWS, cache_size=1).caches


def test_plan_takes_a_flag_or_a_function(command):
    np.save("rows.npy", ROWS)
    flags = "--cache-size", 1, "--solver", "mine.py:favourites", "--json"
    result = json.loads(command("plan", "rows.npy", *flags).stdout)
    assert result["caches"] == {"0": ["0"], "1": ["2"]}
    assert result["settings"]["solver"] == "mine.py:favourites"
    assert plan(ROWS, cache_size=1, solver=closure(1)).caches == {"0": ["1"], "1": ["1"]}


@pytest.mark.parametrize(
    "line", ['solver = "trap.py:f"', 'designs = [{solver = "trap:f"}]', 'sweep.solver = ["trap:f"]']
)
def test_a_name_in_a_file_or_in_settings_runs_no_code(line):
    Path("trap.py").write_text("open('sprung', 'w')")
    Path("study.toml").write_text(line)
    with pytest.raises(InputError, match="--solver"):
        sweep("study.toml", backend="local")
    with pytest.raises(InputError, match="--solver"):
        sweep(small_study(solver="trap.py:f", designs=["cost"]), backend="local")
    with pytest.raises(InputError, match="--solver"):
        solve(PROBLEM, "trap.py:f")
    assert not Path("sprung").exists()


@pytest.mark.parametrize(
    ("designs", "ours"), [(["selfish"], "mine.py:favourites"), (["selfish", "cost"], "cost")]
)
def test_a_sweep_plans_with_it(designs, ours):
    keys = SMALL | {"designs": designs, "generator": {"kind": "zipf"}}  # No file is unwanted.
    results = sweep(solver="mine.py:favourites", backend="local", **keys)
    own, selfish = (results.estimate("hit_rate", each).samples for each in (ours, "selfish"))
    np.testing.assert_array_equal(own, selfish)


@pytest.mark.slow
def test_a_sweep_resumes_only_with_the_same_source(command):
    Path("study.toml").write_text(STUDY)
    start = "sweep", "study.toml", "--backend", "local", "--out", "out"
    own = "--solver", "mine.py:favourites"
    command(*start, *own)
    assert "pass it again with --solver" in command(*start, "--resume", exits=2).stderr
    assert "32 of 32" in command(*start, "--resume", *own).stderr
    Path("mine.py").write_text(MINE + "# Edited.\n")
    assert "differs" in command(*start, "--resume", *own, exits=2).stderr
