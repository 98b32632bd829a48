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


def breaking_news(seed, users=500, stories=700, life_h=1.5):
    """Readers look in a few times a day, and read some stories of the last hours, each once."""
    random, rows = np.random.default_rng(seed), []
    published, appeal = random.uniform(0, 10 * DAY, stories), random.lognormal(0, 1.3, stories)
    for user in range(users):
        unread = np.ones(stories, bool)
        for time in np.sort(random.uniform(DAY, 10 * DAY, 1 + int(random.lognormal(2, 1)))):
            age_h = (time - published) / 3600
            chance = appeal * unread * (age_h > 0) * np.exp(-abs(age_h) / life_h)
            read = random.choice(stories, random.geometric(0.45), False, chance / chance.sum())
            unread[read] = False
            rows += [(user, file, time + 90 * step) for step, file in enumerate(read)]
    return log_of(*zip(*rows, strict=True))


def weekly_episodes(seed, users=400, shows=40):
    """Each show has a new episode every week, which its followers watch within a few days."""
    random, rows = np.random.default_rng(seed), []
    aired = random.uniform(0, 7, (shows, 1)) + 7 * np.arange(14)
    for user in range(users):
        for show in set(random.choice(shows, random.geometric(0.25), p=_zipf(shows, 1.0, 2))):
            days = np.maximum.accumulate(aired[show] + random.exponential(1.5, 14))
            watched = enumerate(days[: random.geometric(0.04)])
            rows += [(user, 14 * show + n, day * DAY + n) for n, day in watched if day < 95]
    return log_of(*zip(*rows, strict=True))


def songs_on_repeat(seed, users=120, files=3000):
    """Listeners loop a short playlist for an hour, and now and then swap one of its songs."""
    random, rows = np.random.default_rng(seed), []
    for user in range(users):
        songs = iter(random.choice(files, 200, p=_zipf(files, 1.0, 3)))
        playlist = [next(songs) for _ in range(random.integers(2, 16))]
        for start in np.sort(random.uniform(0, 30 * DAY, random.integers(2, 25))):
            playlist[random.integers(len(playlist))] = next(songs)
            steps = range(random.geometric(1 / 14))
            rows += [(user, playlist[n % len(playlist)], start + 200 * n) for n in steps]
    return log_of(*zip(*rows, strict=True))


def heavy_pages(seed, users=500, pages=300):
    """Each page brings the site's eight common files and a few of its own, all in a second."""
    random, rows = np.random.default_rng(seed), []
    own_files = random.integers(1, 8, pages)
    for user in range(users):
        for time in random.uniform(0, 3 * DAY, random.geometric(0.7)):
            for page in random.choice(pages, random.geometric(0.5), p=_zipf(pages, 1.1)):
                time += random.exponential(60)
                files = [*range(8), *(8 * (page + 1) + np.arange(own_files[page]))]
                rows += [(user, file, int(time)) for file in files]
    return log_of(*zip(*rows, strict=True))


def shared_links(seed, users=6000, clips=400):
    """Nearly everyone follows one link to a clip that is going round, and never comes back."""
    random = np.random.default_rng(seed)
    user = np.arange(users).repeat(random.geometric(0.8, users))
    time = random.uniform(0, 20 * DAY, users)[user] + random.uniform(0, 600, len(user))
    posted, appeal = random.uniform(-5 * DAY, 20 * DAY, clips), random.pareto(1.1, clips)
    age = (time[:, None] - posted) / DAY
    chance = (appeal * (age > 0) / (0.3 + abs(age)) ** 1.5).cumsum(axis=1)
    file = (chance < random.random((len(user), 1)) * chance[:, -1:]).sum(axis=1)
    return log_of(user, file, time)


def small_library(seed, users=200, files=40):
    """A few dozen files, which fit into a cluster's caches several times. Tastes differ."""
    random, rows = np.random.default_rng(seed), []
    for user in range(users):
        liking = _zipf(files, 0.8) * random.gamma(0.7, size=files)
        watched = random.choice(files, 1 + int(random.lognormal(3.3, 1)), p=liking / liking.sum())
        rows += [(user, file, random.uniform(0, 30 * DAY)) for file in watched]
    return log_of(*zip(*rows, strict=True))
