"""A user's solver in runs: every agent calls it, and no stored file ever does."""

import itertools

import numpy as np
import pytest

from d2dcache import InputError, LiveRun, plan, run, verify
from d2dcache.common.errors import InputWarning
from d2dcache.inputs.own_code import OwnSolver
from d2dcache.inputs.own_code.digests import source_digest
from d2dcache.simulation.results.wording import troubles

SOURCE = """
import pathlib
import numpy as np

pathlib.Path("was-run").touch()

def last(problem):
    return np.tile(np.arange(problem.files)[-problem.rules.cache_size:], (problem.users, 1))
"""
RUN = ["run", "--backend", "local", "--files", 12, "--cache-size", 2, "--out", "run"]
WEIGHTS = np.random.default_rng(0).random((4, 9))
SMALL = {"preferences": WEIGHTS, "cache_size": 2, "backend": "local"}


def least_wanted(problem):
    return np.argsort(problem.preferences, axis=1, kind="stable")[:, :2]


def test_every_agent_calls_a_function_for_itself(tmp_path):
    calls = []

    def counting(problem):
        calls.append(problem)
        return least_wanted(problem)

    result = run(**SMALL, solver=counting, epochs=2)
    assert result.by_cluster[0].caches == plan(WEIGHTS, cache_size=2, solver=least_wanted).caches
    assert len(calls) >= result.solves == 8
    with LiveRun(
        range(9), cache_size=2, backend="local", solver=least_wanted, out=tmp_path
    ) as live:
        for user, row in enumerate(WEIGHTS):
            live.cluster("1").join(user, row)
        assert live.agree()["1"].caches == result.by_cluster[0].caches
    assert verify(tmp_path, solver=least_wanted).epochs_checked == 1


def test_a_solver_that_raises_in_a_later_epoch_is_named_with_its_traceback():
    def needs_four(problem):
        return least_wanted(problem)[[0, 1, 2, 3]]

    with pytest.raises(InputError, match=r"(?s)needs_four failed: IndexError.*in needs_four"):
        run(**SMALL, solver=needs_four, events=[{"action": "leave", "epoch": 2, "user": 1}])


def test_a_stored_run_needs_its_solver_passed_again_and_unchanged(command, tmp_path):
    (tmp_path / "mine.py").write_text(SOURCE)
    command(*RUN, "--solver", "mine.py:last")
    assert (tmp_path / "run" / "caches.csv").read_text().splitlines()[1].endswith('"f11"')
    (tmp_path / "was-run").unlink()
    for line in (["verify", "run"], ["run", "--resume", "--out", "run"]):
        assert "--solver" in command(*line, exits=2).stderr
    assert not (tmp_path / "was-run").exists()
    for line in (["verify", "run"], ["run", "--resume", "--out", "run"]):
        (tmp_path / "mine.py").write_text(SOURCE)
        command(*line, "--solver", "mine.py:last")
        (tmp_path / "mine.py").write_text(
            SOURCE.replace("[-problem", "[:problem").replace(":]", "]")
        )
        assert "differs" in command(*line, "--solver", "mine.py:last", exits=2).stderr


def test_a_scenario_file_cannot_name_code(command, tmp_path):
    (tmp_path / "mine.py").write_text(SOURCE)
    (tmp_path / "scenario.toml").write_text('solver = "mine.py:last"')
    assert "built-in" in command("run", "scenario.toml", exits=2).stderr
    assert not (tmp_path / "was-run").exists()


SCRIPT = """
import numpy as np
from d2dcache import run

def solver(problem):
    return np.argsort(-problem.preferences, kind="stable")[:, : problem.rules.cache_size]

for cache_size in (2, 3):
    run(files=9, backend="local", cache_size=cache_size, solver=solver, out=str(cache_size))
"""


@pytest.mark.parametrize("version", [1, 2])
def test_a_scripts_variables_are_no_part_of_its_source(version, tmp_path, monkeypatch):
    def load(self, given, load=OwnSolver.__init__):
        load(self, given)
        self.digest = source_digest(given, [], version)

    monkeypatch.chdir(tmp_path)
    (tmp_path / "script.py").write_text(SCRIPT)
    with monkeypatch.context() as patch:
        patch.setattr(OwnSolver, "__init__", load)
        script = {"__name__": "__main__"}
        exec(compile(SCRIPT, "script.py", "exec"), script)
    checked = verify("2", solver=script["solver"])
    assert (checked.epochs_checked, checked.mismatches) == (3, 0)
    with pytest.raises(InputError, match="differs"):
        verify("2", solver=least_wanted)


def test_a_solver_that_keeps_state_is_named():
    calls = itertools.count()

    def rotate(problem):
        return (least_wanted(problem) + next(calls)) % 9

    with pytest.warns(InputWarning, match="rotate gave different plans for one input"):
        result = run(**SMALL, solver=rotate, epochs=2)
    assert result.incidents["solver-differed"] == result.epochs_failed == 2
    assert "rotate gave different plans for one input" in " ".join(troubles(result))


def test_a_scripted_fault_is_not_put_down_to_the_solver():
    faults = [{"kind": "diverge", "epoch": 1, "user": 1}]
    faults += [{"kind": "stall-agent", "epoch": 2, "user": 1, "seconds": 9}]
    result = run(**SMALL, solver=least_wanted, faults=faults, round_seconds=0.02)
    assert (result.incidents["set-aside"], result.incidents["sat-out"]) == (2, 1)
    assert not [event for event in result.incidents if "solver" in event]
