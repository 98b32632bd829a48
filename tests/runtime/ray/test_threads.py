"""Backends that are opened and closed in any thread and order leave the process as it was."""

import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pytest

from d2dcache.common.errors import RunError
from d2dcache.runtime.ray import processes
from d2dcache.runtime.ray.backend import ray_backend
from d2dcache.runtime.ray.processes import confined_to, unwinding_on_sigterm

CLOSED_IN_A_THREAD = """
import contextlib, signal, threading
from d2dcache.runtime.ray.processes import unwinding_on_sigterm

stack = contextlib.ExitStack()
stack.enter_context(unwinding_on_sigterm())
closer = threading.Thread(target=stack.close)
closer.start()
closer.join()
signal.raise_signal(signal.SIGTERM)
"""


@pytest.fixture(autouse=True)
def default_sigterm(monkeypatch):
    monkeypatch.setattr(processes, "_unwinding_blocks", [])
    before = signal.signal(signal.SIGTERM, signal.SIG_DFL)
    yield
    signal.signal(signal.SIGTERM, before)


def test_a_handler_that_the_program_installs_meanwhile_stays():
    with unwinding_on_sigterm():
        signal.signal(signal.SIGTERM, print)
    assert signal.getsignal(signal.SIGTERM) is print


def test_sigterm_unwinds_until_the_last_block_ends():
    first = ExitStack()
    first.enter_context(unwinding_on_sigterm())
    with pytest.raises(SystemExit, match="143"), unwinding_on_sigterm():  # noqa: PT012
        first.close()
        signal.getsignal(signal.SIGTERM)()
    assert signal.getsignal(signal.SIGTERM) is signal.SIG_DFL


def test_sigterm_acts_as_before_once_another_thread_has_ended_the_block():
    done = subprocess.run([sys.executable, "-c", CLOSED_IN_A_THREAD], capture_output=True)
    assert (done.returncode, done.stderr) == (-signal.SIGTERM, b"")


def test_caps_that_overlap_give_all_cores_back(monkeypatch):
    pinned = [set(range(8))]
    monkeypatch.setattr(processes, "usable_cores", lambda: sorted(pinned[-1]))
    monkeypatch.setattr(processes, "pin_threads", lambda cores: pinned.append(set(cores)))
    first = ExitStack()
    assert len(first.enter_context(confined_to(2))) == len(pinned[-1]) == 2
    with confined_to(4) as four, confined_to(None) as every:
        assert (len(four), len(every)) == (4, 8)
        first.close()
        assert pinned[-1] == set(four)
    assert pinned[-1] == set(range(8))


@pytest.mark.ray
@pytest.mark.parametrize("has_started", [False, True])
def test_closing_frees_a_thread_that_waits(has_started):
    with ThreadPoolExecutor(2) as threads, ExitStack() as stack:
        backend = stack.enter_context(ray_backend())
        if has_started:
            assert backend.cpus
        waiting = threads.submit(backend.finished, 60)
        with pytest.raises(TimeoutError):
            waiting.result(0.1)
        threads.submit(stack.close).result()
        with pytest.raises(RunError, match="has been closed"):
            waiting.result(30)
    with pytest.raises(RunError, match="has been closed"):
        backend.start("host-0", None, 0)
