"""Commands whose own code ends its process or never returns, as a user runs them."""

import json
import os
import signal
import sys

import psutil
import pytest

from d2dcache.simulation.chaos.workers import cores
from tests.platform.processes import D2DCACHE, UNCOMPILED, is_alive, wait_until, watched

pytestmark = [pytest.mark.slow, pytest.mark.skipif(sys.platform != "linux", reason="Linux only")]

MINE = """
import atexit, ctypes, multiprocessing, os, subprocess, sys, time

def fine(problem):
    return [[0, 1]] * problem.users

def leaves(problem):
    os._exit(0)

def crashes(problem):
    ctypes.string_at(0)

def hangs(problem):
    sum(range(10**15))  # Like a C extension, it heeds no signal and lets no thread run.

def noisy(problem):
    ctypes.CDLL(None).printf(b"from C, buffered until the exit\\n")
    os.system("echo from a child")
    print("from Python", file=sys.__stdout__)
    atexit.register(print, "from an exit handler")
    return fine(problem)

def starts_helpers(problem):
    subprocess.Popen(["sleep", "600"])
    os.system("setsid sleep 600 &")  # An orphan at once, and in a session of its own.
    print("helpers started")
    (crashes if os.getenv("CRASH") else hangs)(problem)

def in_workers(fault):
    is_worker = lambda: "ray" in sys.modules or multiprocessing.parent_process()
    return lambda problem: (fault if is_worker() else fine)(problem)

leaves_in_workers = in_workers(leaves)
hangs_in_workers = in_workers(lambda _: time.sleep(600))
stuck_in_workers = in_workers(lambda problem: print("stuck", flush=True) or hangs(problem))
"""
RUN = "run", "--users", 1, "--files", 12, "--cache-size", 2
LOCAL = *RUN, "--backend", "local"
CHAOS = "chaos", "--runs", 100, "--users", 1, "--epochs", 1
has_workers = pytest.mark.skipif(cores() < 2, reason="chaos has no workers on one core")


@pytest.fixture
def start(tmp_path):
    (mine := tmp_path / "mine.py").write_text(MINE)
    return lambda words, name, **env: watched(
        *D2DCACHE, *words, "--solver", f"{mine}:{name}", env=UNCOMPILED | env
    )


@pytest.mark.parametrize(
    ("words", "name", "exits", "message"),
    [
        (LOCAL, "fine", 0, "Epochs: 3/3"),
        (LOCAL, "leaves", 2, "ended in the solver mine.py:leaves (exit code 0)"),
        (CHAOS, "crashes", 2, "ended in the solver mine.py:crashes (Segmentation fault)"),
        pytest.param(CHAOS, "leaves_in_workers", 2, "workers failed: it ended", marks=has_workers),
    ],
)
def test_code_that_ends_its_process_is_named(start, words, name, exits, message):
    with start(words, name) as command:
        assert message in command.finish(exits).stderr


@pytest.mark.parametrize(
    ("words", "name"),
    [
        (LOCAL, "hangs"),
        pytest.param(CHAOS, "hangs_in_workers", marks=has_workers),
        pytest.param(RUN, "hangs_in_workers", marks=pytest.mark.ray),
    ],
)
def test_code_that_hangs_is_shown_and_one_ctrl_c_ends_it(start, words, name):
    with start(words, name) as command:
        command.until(lambda: f"Running the solver mine.py:{name} (" in command.stderr)
        os.killpg(command.process.pid, signal.SIGINT)
        assert "Traceback" not in command.finish(exits=130).stderr
        wait_until(lambda: not command.leftovers(), seconds=30)


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGKILL], ids=["TERM", "KILL"])
def test_a_signal_ends_the_command_and_all_that_its_code_started(start, number):
    with start(LOCAL, "starts_helpers") as command:
        command.until(lambda: "helpers started" in command.stderr)
        assert len(command.descendants()) == 4  # The watcher, the command and two helpers.
        command.process.send_signal(number)
        wait_until(lambda: not command.descendants(), seconds=30)


def test_a_crash_ends_all_that_the_code_started(start, tmp_path):
    with start(LOCAL, "starts_helpers", CRASH=str(tmp_path)) as command:
        assert "helpers started" in command.finish(exits=2).stderr
        everyone = psutil.process_iter(["environ"])
        ours = [p for p in everyone if (p.info["environ"] or {}).get("CRASH") == str(tmp_path)]
        assert not list(filter(is_alive, ours))


@has_workers
def test_workers_that_are_stuck_in_c_end_with_a_program_that_has_no_watcher(tmp_path):
    (mine := tmp_path / "mine.py").write_text(MINE)
    call = f"d2dcache.chaos(runs=100, users=1, epochs=1, solver='{mine}:stuck_in_workers')"
    with watched(sys.executable, "-c", f"import d2dcache; {call}", env=UNCOMPILED) as program:
        program.until(lambda: program.stderr.count("stuck") == 2)
        assert len(program.descendants()) == 2
        program.process.kill()
        wait_until(lambda: not program.descendants(), seconds=30)


def test_stdout_holds_the_result_alone_whatever_the_code_prints(start):
    with start((*LOCAL, "--json"), "noisy") as command:
        assert json.loads(command.finish().stdout)["epochs_failed"] == 0
        for source in "C", "a child", "Python", "an exit handler":
            assert f"from {source}" in command.stderr
