import json
import subprocess
import sys
from pathlib import Path

import pytest

from d2dcache.planner import InputError
from d2dcache.simulation.chaos import run_chaos, trace_chaos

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
    return run_chaos(300)


def test_hundreds_of_seeds_break_no_promise(report):
    assert [(each.seed, each.promise, each.detail) for each in report.details] == []


def test_they_meet_every_fault_and_every_change_between_and_during_epochs(report):
    assert min(report.faults.values()) >= 10
    assert len(report.changes) == 8
    assert report.runs_with_bystander >= 30


def test_few_commits_are_exempt_and_some_of_those_are_really_wrong(report):
    assert 0 < report.wrong_commits <= report.exempt_commits < report.commits / 10


@pytest.mark.parametrize(("users", "epochs", "runs"), [(1, 3, 20), (2, 3, 20), (12, 8, 4)])
def test_other_sizes_break_no_promise(users, epochs, runs):
    report = run_chaos(runs, users=users, epochs=epochs)
    assert report.violations == 0
    assert report.commits > 0


def test_a_seed_gives_the_same_run_alone_and_in_a_batch():
    alone = [run_chaos(1, seed).faults for seed in (7, 8)]
    assert run_chaos(2, 7).faults == {kind: alone[0][kind] + alone[1][kind] for kind in alone[0]}


def test_the_trace_shows_each_fault_that_was_counted():
    trace, faults = trace_chaos(5), run_chaos(1, 5).faults
    assert faults == {kind: sum(f"FAULT {kind}:" in line for line in trace) for kind in faults}


@pytest.mark.parametrize("bad", [{"runs": 0}, {"seed": -1}, {"users": 101}, {"epochs": 0}])
def test_bad_options_are_refused_by_name(bad):
    with pytest.raises(InputError, match=next(iter(bad))):
        run_chaos(**bad)


def test_the_command_prints_json_and_the_same_trace_under_another_hash_seed(d2dcache):
    done = d2dcache("chaos", "--seed", 5, "--trace", "--json", env={"PYTHONHASHSEED": "123"})
    result = json.loads(done.stdout)
    assert (result["runs"], result["violations"]) == (1, 0)
    assert result["faults"] == run_chaos(1, 5).faults
    assert result["trace"] == trace_chaos(5)


def test_a_violation_exits_1_with_a_command_that_replays_it(monkeypatch):
    def chaos(arguments, hash_seed):
        monkeypatch.setenv("PYTHONHASHSEED", hash_seed)
        command = [sys.executable, "-c", WITH_A_PLANTED_BUG, *arguments.split()]
        done = subprocess.run(
            command, cwd=Path(__file__).parents[3], capture_output=True, text=True
        )
        assert done.returncode == 1, done.stderr
        return done.stdout.splitlines()

    *found, advice, _ = chaos("chaos --runs 20", hash_seed="1")
    *replayed, _ = chaos(advice.removeprefix("Replay it whole: d2dcache "), hash_seed="2")
    assert "VIOLATION" in replayed[-1]
    assert "\n".join(replayed[-40:]) in "\n".join(found)
