"""A made-up viewing log, and the contacts of the same people over the same days.

Only `Random.random` and plain arithmetic are used, so the bytes are the same on every machine.
"""

from bisect import bisect
from collections.abc import Iterator
from datetime import datetime, timedelta
from itertools import accumulate, combinations
from random import Random

_PEOPLE = [f"person-{number:02}" for number in range(1, 61)]
_TEAM_SIZE = 10
_FILMS = 1500
_GENRES = 20
_VIEWS_A_DAY = 4
_FAVOURITE_SHARE = 0.5
"""The share of a person's views drawn from a favourite genre. The rest follow the popularity."""
_MEETINGS_A_DAY = {"same team": 0.9, "other team": 0.03}
"""The chance that two people meet on one day."""

_MONDAY = datetime(2025, 3, 3, 9)
_WORKING_DAYS = [day for day in range(28) if day % 7 < 5]
_WORKING_SECONDS = 8 * 3600


def views() -> str:
    """Return the viewing log as CSV.

    As on real logs, a few films draw most views and tastes differ. Nobody watches a film twice.
    """
    chance = Random(1)
    popularity = list(accumulate(1 / (rank + 3) for rank in range(_FILMS)))
    per_genre = _FILMS // _GENRES

    def rank_among(count: int) -> int:
        return bisect(popularity, chance.random() * popularity[count - 1], hi=count - 1)

    def unseen_films(genre: int) -> Iterator[int]:
        seen = set()
        while True:
            if chance.random() < _FAVOURITE_SHARE:
                film = rank_among(per_genre) * _GENRES + genre
            else:
                film = rank_among(_FILMS)
            if film not in seen:
                seen.add(film)
                yield film

    rows = []
    for person in _PEOPLE:
        films = unseen_films(genre=int(chance.random() * _GENRES))
        for moment in sorted(_moment(day, chance) for day in _WORKING_DAYS * _VIEWS_A_DAY):
            rows.append(f"{moment},{person},film-{next(films) + 1:04}")
    return _table("time,user,file", rows)


def contacts() -> str:
    """Return the contact trace as CSV.

    People meet their own team on most days, and others seldom, for 2 to 30 minutes.
    """
    chance, rows = Random(2), []
    for one, other in combinations(range(len(_PEOPLE)), 2):
        team = "same team" if one // _TEAM_SIZE == other // _TEAM_SIZE else "other team"
        for day in _WORKING_DAYS:
            if chance.random() < _MEETINGS_A_DAY[team]:
                start = _moment(day, chance)
                end = start + timedelta(seconds=120 + int(chance.random() * 1680))
                rows.append(f"{start},{end},{_PEOPLE[one]},{_PEOPLE[other]}")
    return _table("start,end,user_a,user_b", rows)


def _moment(day: int, chance: Random) -> datetime:
    return _MONDAY + timedelta(days=day, seconds=int(chance.random() * _WORKING_SECONDS))


def _table(header: str, rows: list[str]) -> str:
    return "\n".join([header, *sorted(rows), ""])
