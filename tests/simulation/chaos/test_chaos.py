import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import d2dcache
from d2dcache.common.errors import InputError, InputWarning
from d2dcache.coordinator import Coordinator
from d2dcache.inputs.own_code import SolverError
from d2dcache.simulation import Scenario
from d2dcache.simulation.chaos import chaos, trace_chaos, workers
from tests.reports.pages import Page
from tests.simulation.chaos.planting import plant

WITH_A_PLANTED_BUG = """
import pytest
from d2dcache.cli import main
from d2dcache.coordinator import Coordinator
from tests.simulation.chaos.planting import plant

plant(pytest.MonkeyPatch(), Coordinator._commit, "self._write(", "self.record.apply(")
main()
"""


@pytest.fixture(scope="module")
def report():
    return chaos(runs=200)


def in_a_file(folder, body):
    path = folder / "mine.py"
    path.write_text(f"import numpy as np\n\n\ndef pick(problem):\n    {body}\n")
    return f"{path}:pick"


@pytest.mark.slow
def test_hundreds_of_seeds_break_no_promise(report):
    assert [(each.seed, each.promise, each.detail) for each in report.details] == []


@pytest.mark.slow
def test_they_meet_every_fault_and_every_change_between_and_during_epochs(report):
    assert min(report.faults.values()) >= 3
    live = {kind for kind in report.changes if kind.startswith("live-")}
    assert (len(report.changes) - len(live), len(live)) == (9, 9)
    assert report.runs_with_bystander >= 20


@pytest.mark.slow
def test_a_few_commits_are_past_the_limit_and_really_wrong(report):
    assert 0 < report.wrong_commits < report.commits / 10


@pytest.mark.parametrize(("users", "epochs", "runs"), [(1, 3, 20), (2, 1, 20), (12, 8, 2)])
def test_other_sizes_break_no_promise(users, epochs, runs):
    report = chaos(runs=runs, users=users, epochs=epochs)
    assert report.violations == 0
    assert report.commits > 0


def test_a_seed_gives_the_same_run_alone_and_in_a_batch():
    alone = [chaos(runs=1, seed=seed).faults for seed in (7, 8)]
    assert chaos(runs=2, seed=7).faults == {
        kind: alone[0][kind] + alone[1][kind] for kind in alone[0]
    }


def test_the_trace_shows_each_fault_that_was_counted():
    trace, faults = trace_chaos(5), chaos(runs=1, seed=5).faults
    assert faults == {kind: sum(f"FAULT {kind}:" in line for line in trace) for kind in faults}


@pytest.mark.parametrize(
    "bad",
    [{"runs": 0}, {"seed": -1}, {"users": 101}, {"epochs": 0}, {"solver": "best"}, {"faults": ""}],
)
def test_bad_options_are_refused_by_name(bad):
    with pytest.raises(InputError, match=next(iter(bad))):
        chaos(**bad)


@pytest.mark.slow
def test_the_command_prints_json_and_the_same_trace_under_another_hash_seed(d2dcache):
    done = d2dcache("chaos", "--seed", 5, "--trace", "--json", env={"PYTHONHASHSEED": "123"})
    result = json.loads(done.stdout)
    assert (result["runs"], result["violations"]) == (1, 0)
    assert result["faults"] == chaos(runs=1, seed=5).faults
    assert result["trace"] == trace_chaos(5)


@pytest.mark.slow
def test_a_violation_exits_1_with_a_command_that_repeats_it(monkeypatch):
    def chaos(arguments, hash_seed):
        monkeypatch.setenv("PYTHONHASHSEED", hash_seed)
        command = [sys.executable, "-c", WITH_A_PLANTED_BUG, *arguments.split()]
        done = subprocess.run(
            command, cwd=Path(__file__).parents[3], capture_output=True, text=True
        )
        assert done.returncode == 1, done.stderr
        return done.stdout.splitlines()

    *found, advice, _ = chaos("chaos --runs 20", hash_seed="1")
    *repeated, _ = chaos(advice.removeprefix("See it whole: d2dcache "), hash_seed="2")
    assert "VIOLATION" in repeated[-1]
    assert found[0].startswith("To break agreement, seed 0 needs no fault at all")
    assert any(line.endswith(repeated[-1].partition("agreement")[2]) for line in found)


@pytest.mark.parametrize("kinds", ["partition", "kill-agent,wrong-digest", "driver-crash"])
def test_only_the_chosen_faults_strike(kinds):
    traces = [trace_chaos(seed, faults=kinds) for seed in range(8)]
    struck = {line.split()[3] for trace in traces for line in trace if " FAULT " in line}
    assert struck == {f"{kind}:" for kind in kinds.split(",")}


def test_a_misspelt_fault_is_refused_and_one_that_cannot_strike_alone_warns(command):
    assert "'partition'" in command("chaos", "--faults", "partiton", exits=2).stderr
    with pytest.warns(InputWarning, match="referee-crash never struck"):
        assert chaos(runs=2, faults=["referee-crash"]).faults == {"referee-crash": 0}


def test_a_run_is_drawn_with_its_lost_messages_crashes_and_commits(command, tmp_path):
    command("chaos", "--users", 9, "--faults", "lose-messages,agent-crash", "--out", "drawn")
    rows = Page(tmp_path / "drawn" / "report.html").values("tr", "class")
    report = chaos(runs=1, users=9, faults="lose-messages,agent-crash")
    assert {"is-lost", "is-crash"} <= set(rows)
    assert rows.count("is-commit") == report.commits
    assert "already holds" in command("chaos", "--out", "drawn", exits=2).stderr


@pytest.fixture
def eager_pool(monkeypatch):
    monkeypatch.setattr(workers, "cores", lambda: 2)
    monkeypatch.setattr(workers, "_SEEDS_BEFORE_FORKING", 1)
    monkeypatch.setattr(workers, "_BATCH", 2)


@pytest.mark.usefixtures("eager_pool")
def test_several_cores_give_what_one_gives_and_run_the_callers_patches(monkeypatch):
    plant(monkeypatch, Coordinator._commit, "self._write(", "self.record.apply(")
    together = chaos(runs=9)
    monkeypatch.setattr(workers, "cores", lambda: 1)
    assert together == chaos(runs=9)
    assert together.violations > 1


@pytest.mark.usefixtures("eager_pool")
def test_only_a_larger_campaign_uses_other_processes():
    def processes(runs):
        return set(workers.in_order(lambda _: os.getpid(), range(runs)))

    assert processes(4) == {os.getpid()} < processes(9)


@pytest.mark.usefixtures("eager_pool")
def test_the_runs_of_a_worker_that_dies_are_made_up_for():
    caller = os.getpid()

    def run(seed):
        return os._exit(1) if seed == 6 and os.getpid() != caller else seed

    assert list(workers.in_order(run, range(12))) == list(range(12))


def test_a_scenario_gives_its_size_seed_and_solver_unless_a_keyword_does(tmp_path):
    path = tmp_path / "small.toml"
    path.write_text('users = 2\ninactive = 1\nepochs = 2\nseed = 7\nsolver = "selfish"\n')
    expected = chaos(runs=3, seed=7, users=3, epochs=2, solver="selfish")
    assert d2dcache.chaos(path, runs=3) == d2dcache.chaos(Scenario.load(path), runs=3) == expected
    assert d2dcache.chaos(path, runs=3, seed=0) == chaos(
        runs=3, users=3, epochs=2, solver="selfish"
    )
    assert d2dcache.chaos(runs=2) == chaos(runs=2)


def test_a_scenario_file_runs_no_code(tmp_path):
    path = tmp_path / "own.toml"
    path.write_text(f'solver = "{in_a_file(tmp_path, "return 1 / 0")}"\n')
    with pytest.raises(InputError, match="only a built-in solver"):
        d2dcache.chaos(path, runs=1)


@pytest.mark.parametrize("solver", ["optimal", "greedy", "global", "selfish", "guo"])
@pytest.mark.slow
def test_every_built_in_solver_keeps_the_promises(solver):
    assert d2dcache.chaos(runs=4, users=3, solver=solver).details == []


def test_a_pure_solver_of_ones_own_passes():
    def favourites(problem):
        wishes = problem.preferences + problem.popularity
        return np.argsort(-wishes, axis=1, kind="stable")[:, : problem.rules.cache_size]

    report = d2dcache.chaos(runs=5, solver=favourites)
    assert (report.violations, report.commits > 0) == (0, True)


def test_a_solver_that_draws_lots_is_a_violation(command, tmp_path):
    solver = in_a_file(tmp_path, "return np.random.rand(problem.users, 12).argsort()[:, :2]")
    shown = " ".join(command("chaos", "--runs", 3, "--solver", solver, exits=1).stdout.split())
    assert "is mine.py:pick a pure function" in shown
    assert "--solver" in shown


@pytest.mark.usefixtures("eager_pool")
def test_a_solver_that_raises_is_named_with_its_traceback_also_in_a_worker(tmp_path):
    body = (
        f"return 1 / 0 if __import__('os').getpid() != {os.getpid()} else [[0, 1]] * problem.users"
    )
    with pytest.raises(SolverError, match=r"(?s)mine.py:pick failed: ZeroDivision.*line 5"):
        d2dcache.chaos(runs=9, solver=in_a_file(tmp_path, body))
