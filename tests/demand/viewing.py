"""Made-up viewing logs with known habits, for tests and benchmarks."""

from dataclasses import replace

import numpy as np

from d2dcache.demand import Log

GENRES = 8
START = 1.6e9
YEAR = 3.15e7


def log_of(user, file, times=None, weights=None):
    users, user_index = np.unique(user, return_inverse=True)
    files, file_index = np.unique(file, return_inverse=True)
    return Log(
        tuple(f"u{each:07}" for each in users),
        tuple(f"f{each:07}" for each in files),
        user_index.astype(np.int32),
        file_index.astype(np.int32),
        np.ones(len(user)) if weights is None else np.asarray(weights, dtype=float),
        None if times is None else np.asarray(times, dtype=float),
    )


def viewing_log(users=150, files=400, events=60, repeats=0.0, memory=np.inf, life=np.inf, seed=0):
    """Users who like a few genres each, and have `events` events on average, over a year.

    A share `repeats` of events returns to an earlier one, about `memory` events back. The others
    go to a new file. Files come out through the year and fade over a share `life` of it.
    """
    random = np.random.default_rng(seed)
    genre = random.integers(GENRES, size=files)
    appeal = random.permutation(files) + 3.0
    release = random.uniform(-0.5, 1, files)
    rows = []
    for user in range(users):
        liking = (random.dirichlet(np.full(GENRES, 0.3))[genre] + 0.01) / appeal
        history = []
        for time in np.sort(random.random(min(int(random.gamma(3, events / 3)) + 2, files // 2))):
            if history and random.random() < repeats:
                chances = np.exp(-np.arange(len(history))[::-1] / memory)
                file = history[_draw(chances, random)]
            else:
                age = time - release
                fresh = 1 if life == np.inf else np.exp(-np.abs(age) / life) * (age > 0) + 1e-6
                file = _draw(liking * fresh, random)
                liking[file] = 0
            history.append(file)
            rows.append((user, file, START + time * YEAR))
    user, file, times = np.array(rows).T
    return log_of(user.astype(int), file.astype(int), times)


def tasteless_log(users=150, files=400, events=60, seed=0):
    """Everyone draws from one Zipf law, so that nothing beats global popularity."""
    random = np.random.default_rng(seed)
    law = 1 / np.arange(1, files + 1)
    file = random.choice(files, users * events, p=law / law.sum())
    return log_of(
        random.integers(users, size=len(file)), file, START + YEAR * random.random(len(file))
    )


def play_counts(log):
    """The same views as a table without times: one row per user and file."""
    pairs, plays = np.unique([log.user_index, log.file_index], axis=1, return_counts=True)
    user, file = pairs.astype(np.int32)
    return replace(log, user_index=user, file_index=file, weights=plays.astype(float), times=None)


def shuffled(log, seed=1):
    order = np.random.default_rng(seed).permutation(len(log.weights))
    return replace(
        log,
        user_index=log.user_index[order],
        file_index=log.file_index[order],
        weights=log.weights[order],
        times=None if log.times is None else log.times[order],
    )


def _draw(chances, random):
    totals = np.cumsum(chances)
    return int(np.searchsorted(totals, random.random() * totals[-1], side="right"))
