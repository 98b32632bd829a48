"""A campaign's runs on all cores, with the results in the order of their seeds.

Workers are forked, so they run the very code of the calling process, with whatever it has patched
or defined, and they do not import its script again. Where that cannot be done, one core does all.
"""

import multiprocessing
import os
import signal
import threading
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
from contextlib import suppress
from typing import Any, TypeVar

Result = TypeVar("Result")

_BATCH = 20
_ALONE = 60
"""These come first, in this process: they load what every worker would otherwise load again."""

_run: Callable[[int], Any]
"""Set in a worker."""


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_order(run: Callable[[int], Result], seeds: range) -> Iterator[Result]:
    yield from map(run, seeds[:_ALONE])
    done, workers = _ALONE, min(cores(), len(seeds[_ALONE:]) // _BATCH)
    can_fork = hasattr(os, "fork") and not multiprocessing.current_process().daemon
    if workers > 1 and can_fork:
        with suppress(BrokenExecutor, OSError):
            for result in _forked(run, seeds[done:], workers):
                yield result
                done += 1
    yield from map(run, seeds[done:])


def _forked(run: Callable[[int], Result], seeds: range, workers: int) -> Iterator[Result]:
    pool = ProcessPoolExecutor(workers, multiprocessing.get_context("fork"), _start, (run,))
    try:
        with warnings.catch_warnings():
            # The other threads draw progress or wait for work, and no worker needs their locks.
            warnings.filterwarnings("ignore", ".*multi-threaded", DeprecationWarning)
            results = pool.map(_work, seeds, chunksize=_BATCH)
        yield from results
    finally:
        pool.shutdown(cancel_futures=True)


def _start(run: Callable[[int], Any]) -> None:
    global _run
    _run = run
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _work(seed: int) -> Any:
    return _run(seed)
