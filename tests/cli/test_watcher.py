"""Commands whose own code ends its process or never returns, as a user runs them."""

import os
import signal
import sys

import pytest

from d2dcache.simulation.chaos.workers import cores
from tests.platform.processes import D2DCACHE, UNCOMPILED, wait_until, watched

pytestmark = [pytest.mark.slow, pytest.mark.skipif(sys.platform != "linux", reason="Linux only")]

MINE = """
import ctypes, multiprocessing, os, sys, time

def fine(problem):
    return [[0, 1]] * problem.users

def leaves(problem):
    os._exit(0)

def crashes(problem):
    ctypes.string_at(0)

def hangs(problem):
    sum(range(10**15))  # Like a C extension, it heeds no signal and lets no thread run.

def in_workers(fault):
    is_worker = lambda: "ray" in sys.modules or multiprocessing.parent_process()
    return lambda problem: (fault if is_worker() else fine)(problem)

leaves_in_workers = in_workers(leaves)
hangs_in_workers = in_workers(lambda _: time.sleep(600))
"""
RUN = "run", "--users", 1, "--files", 12, "--cache-size", 2
LOCAL = *RUN, "--backend", "local"
CHAOS = "chaos", "--runs", 100, "--users", 1, "--epochs", 1
has_workers = pytest.mark.skipif(cores() < 2, reason="chaos has no workers on one core")


@pytest.fixture
def start(tmp_path):
    (mine := tmp_path / "mine.py").write_text(MINE)
    return lambda words, name: watched(
        *D2DCACHE, *words, "--solver", f"{mine}:{name}", env=UNCOMPILED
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


def test_kill_9_ends_the_child_too(start):
    with start(LOCAL, "hangs") as command:
        command.until(lambda: "Generated" in command.stderr)
        assert command.descendants()
        command.process.kill()
        wait_until(lambda: not command.descendants(), seconds=30)
