"""Side-by-side timing, for the benchmarks of the solvers."""

import time


def seconds(work, repeats):
    """The median processor time of `work()`, and its last result."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        result = work()
        times.append(time.process_time() - start)
    return sorted(times)[repeats // 2], result


def verdict(is_met):
    return "met" if is_met else "MISSED"
