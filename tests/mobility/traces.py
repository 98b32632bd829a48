"""Made-up contacts, and a slow and obvious twin of what is computed from them."""

import numpy as np

from d2dcache.mobility.contacts import Contacts

HOUR = 3600


def contacts_of(rows, people=None):
    """From rows of two people, a start and an end."""
    people = people or sorted({person for row in rows for person in row[:2]})
    one, other = (np.array([people.index(row[n]) for row in rows]) for n in (0, 1))
    return Contacts.of(people, one, other, *np.array([row[2:] for row in rows], float).T)


def random_rows(seed, people=5, count=25, hours=60):
    """On whole hours, so that contacts overlap, touch, and leave gaps of about six hours."""
    random = np.random.default_rng(seed)
    pairs = [random.choice(people, 2, replace=False) for _ in range(count)]
    starts = random.integers(hours, size=count)
    ends = starts + random.integers(4, size=count)
    rows = zip(pairs, (starts * HOUR).tolist(), (ends * HOUR).tolist(), strict=True)
    return [(f"p{one}", f"p{other}", start, end) for (one, other), start, end in rows]


def meets(rows, one, other, time, deadline):
    return any(
        {a, b} == {one, other} and start <= time + deadline and end >= time
        for a, b, start, end in rows
    )


def present_hours(rows, person):
    """The middle of each hour that lies within a contact, or between two close ones."""
    own = [(start, end) for *pair, start, end in rows if person in pair]
    middles = np.arange(0.5 * HOUR, max((end for _, end in own), default=0), HOUR)
    return [
        time
        for time in middles
        if any(start < time < end for start, end in own)
        or any(end < time < start <= end + 6 * HOUR for _, end in own for start, _ in own)
    ]


def write_intervals(path, rows):
    path.write_text("a,b,start,end\n" + "".join(",".join(map(str, row)) + "\n" for row in rows))
    return path


def office_rows(people, start, days, seed=0):
    """Neighbours in `people` sit in pairs and meet often. Others meet now and then."""
    random, rows = np.random.default_rng(seed), []
    for hour in range(24 * days):
        time = round(start) + hour * HOUR
        rows += [(a, b, time, time + 600) for a, b in zip(people[::2], people[1::2], strict=False)]
        one, other = random.choice(len(people), 2, replace=False)
        rows.append((people[one], people[other], time + 1200, time + 1500))
    return rows
