"""Side-by-side timing, and figures beside their targets."""

import math
import statistics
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


def medians(trials, *measures):
    """The median of each measure's results. They take turns, so a noisy spell hits all alike."""
    results = []
    for trial in range(trials):
        step = -1 if trial % 2 else 1  # Whichever goes first may find the machine in another state.
        results.append([measure() for measure in measures[::step]][::step])
    return [statistics.median(column) for column in zip(*results, strict=True)]


def check(name, figure, *, least=-math.inf, most=math.inf):
    is_met = least <= figure <= most
    target = f"at most {most:g}" if most < math.inf else f"at least {least:g}"
    print(f"{name:<62}{figure:6.2f}   {target:<13} {verdict(is_met)}", flush=True)
    return is_met
