"""What one user gains by misstating its preferences, which no base station can detect.

It claims to want only a few files, all equally: its favourites, or its favourites among those that
the others would not cache without it. Hit rates are for the true preferences.
"""

from collections import defaultdict

import numpy as np

from d2dcache.demand import Generator
from d2dcache.planner import Settings, evaluate, solve

CLUSTERS, USERS, FILES = 200, 10, 1000
CLAIMED_FILES = 10, 20, 40


def hit_rates(settings, truth, stated):
    """The first user's hit rate and the others' mean, under a plan from `stated` preferences."""
    caches = solve(settings.problem(stated)).caches
    is_first = np.arange(USERS) == 0
    groups = [settings.problem(truth, active=each) for each in (is_first, ~is_first)]
    return [evaluate(group, caches).hit_rate for group in groups]


def lies(settings, truth):
    """The first user's lies by name, each as everyone's stated preferences."""
    uncovered = truth[0].copy()
    uncovered[solve(settings.problem(truth[1:])).caches] = 0
    for name, wishes in ("favourites", truth[0]), ("uncached favourites", uncovered):
        for files in CLAIMED_FILES:
            stated = truth.copy()
            stated[0] = 0
            stated[0, np.argsort(-wishes, kind="stable")[:files]] = 1 / files
            yield f"{files} {name}", stated


def main():
    random = np.random.default_rng(0)
    clusters = [Generator().draw(USERS, FILES, random) for _ in range(CLUSTERS)]
    print(f"Mean hit rates in {CLUSTERS} clusters of {USERS} users, with {FILES} files")
    for objective in "throughput", "hit-rate":
        settings, rates = Settings(objective=objective), defaultdict(list)
        for truth in clusters:
            for claim, stated in [("the truth", truth), *lies(settings, truth)]:
                rates[claim].append(hit_rates(settings, truth, stated))
        print(f"\n{objective:24}{'the liar':>9}{'the others':>12}{'its gain':>10}{'std error':>11}")
        for claim, each in rates.items():
            own, others = np.mean(each, axis=0)
            gains = np.subtract(each, rates["the truth"])[:, 0]
            error = gains.std(ddof=1) / CLUSTERS**0.5
            print(f"{claim:24}{own:9.3f}{others:12.3f}{gains.mean():10.3f}{error:11.3f}")


if __name__ == "__main__":
    main()
