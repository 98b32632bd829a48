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


def _zipf(files, skew, offset=1):
    chance = (np.arange(files) + offset) ** -float(skew)
    return chance / chance.sum()


def passing_viewers(seed, users=1500, files=3000):
    """Films that come out and fade. Most people watch one or two and leave, and nobody repeats."""
    random, rows = np.random.default_rng(seed), []
    release, appeal = random.uniform(-200, 200, files), random.permutation(_zipf(files, 1.1, 3))
    for user in range(users):
        start, count = random.uniform(-20, 200), min(int(random.pareto(1.2) * 2) + 1, 150)
        seen = np.zeros(files, bool)
        for day in start + np.sort(random.random(count)) * random.exponential(60):
            if 0 < day < 200:
                chance = (
                    appeal * ~seen * (day > release) * (0.03 + np.exp(-abs(day - release) / 20))
                )
                seen[file := random.choice(files, p=chance / chance.sum())] = True
                rows.append((user, file, day * DAY))
    return log_of(*zip(*rows, strict=True))


def one_sitting(seed, users=400, files=4000):
    """People go through many old films in one sitting. One in eight ever comes back."""
    random, rows = np.random.default_rng(seed), []
    for user in range(users):
        liking = _zipf(files, 0.9, 15) * random.gamma(1.5, size=10)[np.arange(files) % 10]
        count = min(int(random.lognormal(3.6, 1.0)) + 5, 900)
        watched = random.choice(files, count, replace=False, p=liking / liking.sum())
        sittings = random.exponential(200, 8) * (random.random() < 1 / 8)
        days = random.uniform(0, 3000) + random.choice([0, 0, 0, *sittings], count)
        times = days * DAY + np.arange(count) * 20
        rows += [(user, f, t) for f, t in zip(watched, times, strict=True) if t < 3000 * DAY]
    return log_of(*zip(*rows, strict=True))


def web_visits(seed, users=900, pages=500):
    """Short visits to a site, whose pages share a few images. Some visitors are proxies."""
    random, rows = np.random.default_rng(seed), []
    images = [random.choice(300, random.poisson(2), p=_zipf(300, 1.2)) for _ in range(pages)]
    for user in range(users):
        for time in random.uniform(0, DAY / 2, 25 if random.random() < 0.02 else 1):
            seen = set()
            for page in random.choice(pages, random.geometric(0.3), p=_zipf(pages, 1.0)):
                time += random.exponential(90)
                files = [300 + page, *images[page]]
                new = [file for file in files if file not in seen or random.random() < 0.2]
                rows += [(user, file, time + step) for step, file in enumerate(new)]
                seen.update(files)
    return log_of(*zip(*(row for row in rows if row[2] < DAY / 2), strict=True))


def music(seed, users=160, files=5000):
    """Listeners return to their own few dozen songs, which slowly change. Some give up."""
    random, rows = np.random.default_rng(seed), []
    for user in range(users):
        songs = random.choice(files, 400, p=_zipf(files, 0.9, 5))
        start = random.uniform(-50, 90)
        days = np.sort(
            start + random.random(int(random.lognormal(5, 0.8))) * random.exponential(120)
        )
        back = random.choice(60, len(days), p=_zipf(60, 1.0, 2))
        played = songs[(np.arange(len(days)) // 10 - back) % 400]
        rows += [(user, f, day * DAY) for f, day in zip(played, days, strict=True) if 0 < day < 100]
    return log_of(*zip(*rows, strict=True))


def series(seed, users=400, shows=80):
    """Viewers watch a few episodes on an evening, go on another day, and drop out at any time."""
    random, rows = np.random.default_rng(seed), []
    for user in range(users):
        day = random.uniform(-30, 120)
        for show in random.choice(shows, random.geometric(0.25), p=_zipf(shows, 1.0, 2)):
            for episode in range(min(random.geometric(0.06), 24)):
                day += random.exponential(3) if random.random() < 0.4 else 0.03
                rows += [(user, 24 * show + episode, day * DAY)] * (0 < day < 120)
    return log_of(*zip(*rows, strict=True))
