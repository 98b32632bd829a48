"""Made-up logs for the replay."""

import numpy as np

from d2dcache.demand import Log

DAY = 86_400.0


def log_of(user, file, time):
    users, user = np.unique([f"u{each:04}" for each in user], return_inverse=True)
    files, file = np.unique([f"f{each:05}" for each in file], return_inverse=True)
    indices = user.astype(np.int32), file.astype(np.int32)
    ids = tuple(users.tolist()), tuple(files.tolist())
    return Log(*ids, *indices, np.ones(len(user)), 1.7e9 + np.asarray(time, dtype=np.float64))


def steady(seed, users=12, files=40, requests=900, skew=1.0):
    """Everyone has the same taste. With a skew of 0 it is pure noise."""
    random = np.random.default_rng(seed)
    chance = np.arange(1, files + 1) ** -float(skew)
    file = random.choice(files, requests, p=chance / chance.sum())
    return log_of(random.integers(users, size=requests), file, np.arange(requests) * 60)


def short_lived(seed, users=60, requests=5000):
    """News: a new file comes every dozen requests, and is soon forgotten. A few users ask most."""
    random = np.random.default_rng(seed)
    file = np.arange(requests) // 12 - (8 * random.pareto(1.0, requests)).astype(int)
    return log_of(random.zipf(1.4, requests) % users, file.clip(0), np.arange(requests) * 60)


def bursty(seed, users=150, files=3000, sessions=8, repeats=0.55, skew=0.9):
    """People come a few times in two years, and repeat what they have just watched."""
    random, rows = np.random.default_rng(seed), []
    chance = np.arange(1, files + 1) ** -skew
    for user in range(users):
        for start in random.uniform(
            0, 730 * DAY, 1 + random.poisson(sessions * random.exponential())
        ):
            seen = []
            fresh = random.choice(files, random.geometric(1 / 15), p=chance / chance.sum())
            for step, file in enumerate((fresh + int(start / (20 * DAY)) * 7) % files):
                is_repeat = seen and random.random() < repeats
                seen.append(seen[-min(random.geometric(0.3), len(seen))] if is_repeat else file)
                rows.append((user, seen[-1], start + 300 * step))
    return log_of(*zip(*rows, strict=True))
