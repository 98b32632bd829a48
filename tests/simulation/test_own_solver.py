"""A user's solver in runs: every agent calls it, and no stored file ever does."""

import numpy as np
import pytest

from d2dcache import InputError, LiveRun, plan, run, verify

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
