"""A campaign's runs on all cores, with the results in the order of their seeds.

Workers are forked, so they run the very code of the calling process, with whatever it has patched
or defined, and they do not import its script again. Where that cannot be done, one core does all.
"""

import multiprocessing
import os
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
from typing import Any, TypeVar

from ...common.errors import SolverError
from ...common.process_tree import signal_on_parent_death
from ...inputs.own_code import OwnSolver

Result = TypeVar("Result")

_BATCH = 20
_SEEDS_BEFORE_FORKING = 60
"""These seeds run in this process first, which loads what each worker would otherwise load."""

_run: Callable[[int], Any]
"""In a worker, the function that runs one seed."""


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_order(
    run: Callable[[int], Result], seeds: range, own: OwnSolver | None = None
) -> Iterator[Result]:
    """Yield `run(seed)` for each seed, in order, from as many cores as are worth using.

    Workers that die are started once more. If they die again, this process does the rest, unless
    the `own` solver is the likely cause.
    """
    yield from map(run, seeds[:_SEEDS_BEFORE_FORKING])
    done = _SEEDS_BEFORE_FORKING
    workers = min(cores(), len(seeds[done:]) // _BATCH)
    can_fork = hasattr(os, "fork") and not multiprocessing.current_process().daemon
    for is_retry in (False, True) if workers > 1 and can_fork else ():
        try:
            for result in _forked(run, seeds[done:], workers):
                yield result
                done += 1
            return
        except (BrokenExecutor, OSError) as error:
            if own and is_retry and isinstance(error, BrokenExecutor):
                cause = "it ended a worker's process, also at the second try"
                raise SolverError(own.name, cause, "") from None
    yield from map(run, seeds[done:])


def _forked(run: Callable[[int], Result], seeds: range, workers: int) -> Iterator[Result]:
    others = set(multiprocessing.active_children())
    pool = ProcessPoolExecutor(workers, multiprocessing.get_context("fork"), _start, (run,))
    try:
        with warnings.catch_warnings():
            # The other threads draw progress or wait for work, and no worker needs their locks.
            warnings.filterwarnings("ignore", ".*multi-threaded", DeprecationWarning)
            results = pool.map(_work, seeds, chunksize=_BATCH)
        yield from results
    finally:
        for worker in set(multiprocessing.active_children()) - others:
            worker.kill()  # It may be in a solver that never returns.
        pool.shutdown(cancel_futures=True)


def _start(run: Callable[[int], Any]) -> None:
    """Set up a worker, which leaves Ctrl-C to its parent and ends when that does."""
    global _run
    _run = run
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if sys.platform == "linux":  # A solver that is stuck in C would never let the thread run.
        signal_on_parent_death(signal.SIGKILL)
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _work(seed: int) -> Any:
    return _run(seed)
