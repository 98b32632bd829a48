"""The usual names of columns. Where several fit, an earlier group wins."""

import re
import unicodedata
from collections.abc import Sequence


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


def _things(nouns: str) -> list[frozenset[str]]:
    """Ids, then the bare nouns, then names: movieId wins over movieTitle."""
    endings = (("id", "idx", "index", "key", "uuid", "hash", "no"), ("",), ("name", "title"))
    return [frozenset(noun + end for noun in nouns.split() for end in ends) for ends in endings]


_NAMES = {
    "user": [
        *_things("user"),
        _words("uid iduser"),
        *_things("viewer customer member subscriber visitor person profile listener employee"),
        *_things("account client device reviewer"),
    ],
    "file": [
        *_things("file item movie video film content"),
        _words("iid vid asin imdbid isbn"),
        *_things("title media asset episode clip track song"),
        *_things("program programme show series channel artist game book article product object"),
        _words("url uri path"),
    ],
    "weight": [
        _words("weight weights"),
        _words(
            "count counts cnt plays playcount views viewcount watchcount requests requestcount "
            "hits listens numplays numviews nplays nviews frequency freq probability prob "
            "preference"
        ),
        _words(
            "hours minutes seconds hoursplayed hourswatched hoursviewed minuteswatched "
            "secondswatched watchtime playtime watchhours watchminutes watchseconds"
        ),
    ],
    "time": [
        _words("timestamp timestamps ts unixtime unixtimestamp epoch datetime eventtime"),
        _words("watchedat viewedat playedat ratedat starttime startedat eventtimestamp"),
        _words("createdat created createdon createdtime"),
        _words("time"),
        _words("date eventdate viewdate watchdate datewatched watcheddate day when"),
    ],
    "rating": [_words("rating ratings stars score")],
    "cluster": [*_things("cluster"), *_things("group office team site cell room building")],
    "active": [_words("active isactive")],
    "priority": [_words("weight priority")],
    "x": [_words("x xm posx xpos positionx xposition")],
    "y": [_words("y ym posy ypos positiony yposition")],
}
_MOST_COLUMNS_SEARCHED = 1_000
_LOG_NAMES = frozenset(
    name
    for role in ("user", "file", "weight", "time", "rating")
    for group in _NAMES[role]
    for name in group
)


def key(name: str) -> str:
    """`User ID`, `user_id:token` and `userId` are one name, as are `x (m)` and `x`."""
    name = unicodedata.normalize("NFKC", name).casefold()
    name = re.sub(r":(?:token|float)\w*$|(?<=\w)\s*[(\[].*[)\]]$|[ _](?:utc|ms|s)$", "", name)
    return re.sub(r"[\W_]", "", name)


def columns_named(role: str, names: Sequence[str]) -> list[int]:
    """The columns that fit a role best: none, one, or several that are equally good."""
    keys = [key(name) for name in names[:_MOST_COLUMNS_SEARCHED]]
    for group in _NAMES[role]:
        if found := [column for column, each in enumerate(keys) if each in group]:
            return found
    return []


def is_log_name(name: str) -> bool:
    return key(name) in _LOG_NAMES
