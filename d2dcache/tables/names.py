"""The usual names of columns. Where several fit, an earlier group wins."""

import re
import unicodedata
from collections.abc import Sequence

from .units import SECONDS, unit_in_title, words_in


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


def _things(nouns: str) -> list[frozenset[str]]:
    """Three groups of names for the nouns: their ids, the bare nouns, and their titles.

    That is the order of preference, so movieId wins over movieTitle.
    """
    endings = (("id", "idx", "index", "key", "uuid", "hash", "no"), ("",), ("name", "title"))
    return [frozenset(noun + end for noun in nouns.split() for end in ends) for ends in endings]


_COUNTS = _words(
    "count counts cnt plays playcount views viewcount watchcount requests requestcount hits "
    "listens numplays numviews nplays nviews frequency freq"
)
_TIMES_SPENT = _words(
    "hours minutes seconds hoursplayed hourswatched hoursviewed minuteswatched secondswatched "
    "watchtime playtime watchhours watchminutes watchseconds"
)
_SIZE_UNITS = ("kb", "mb", "gb", "kib", "mib", "gib", "min", "minutes", "seconds")
_PEOPLE = [
    *_things("user"),
    _words("uid iduser userfullname"),
    *_things("viewer customer member subscriber visitor person profile listener employee"),
    *_things("student learner"),
]
_NAMES = {
    "user": [
        *_PEOPLE,
        *_things("account client device reviewer"),
        _words("login email useremail fullname"),
    ],
    "login": [*_PEOPLE, _words("authuser")],
    "file": [
        *_things("file item movie video film content"),
        _words("iid vid asin imdbid isbn"),
        *_things("title media asset episode clip track song"),
        *_things("program programme show series channel artist game book article product object"),
        _words("url uri path"),
    ],
    "weight": [
        _words("weight weights"),
        _COUNTS | _words("probability prob preference"),
        _TIMES_SPENT,
    ],
    "time": [
        _words("timestamp timestamps ts unixtime unixtimestamp epoch datetime eventtime"),
        _words("watchedat viewedat playedat ratedat starttime startedat eventtimestamp"),
        _words("createdat created createdon createdtime"),
        _words("time"),
        _words("date eventdate viewdate watchdate datewatched watcheddate day when"),
    ],
    "rating": [_words("rating ratings stars score")],
    "size": [
        _words("size filesize sizebytes filesizebytes contentlength objectsize videosize"),
        frozenset(f"{noun}{unit}" for noun in ("size", "filesize") for unit in _SIZE_UNITS),
        _words("bytes bytessent bodybytessent responsebytes responsesize scbytes"),
    ],
    "cluster": [*_things("cluster"), *_things("group office team site cell room building")],
    "active": [_words("active isactive")],
    "priority": [_words("weight priority")],
    "cache_size": [_words("cachesize") | {f"cachesize{unit}" for unit in _SIZE_UNITS}],
    "capacity": [_words("capacity") | {f"capacity{unit}" for unit in _SIZE_UNITS}],
    "upload_limit": [_words("uploadlimit") | {f"uploadlimit{unit}" for unit in _SIZE_UNITS}],
    "x": [_words("x xm posx xpos positionx xposition")],
    "y": [_words("y ym posy ypos positiony yposition")],
    "latitude": [_words("lat latitude latdeg latitudedeg")],
    "longitude": [_words("lon lng long longitude londeg longitudedeg")],
    # In a log of web requests, a machine's address stands for a user who did not log in.
    "address": [
        _words("clientip clientaddress clientaddr clienthost cip remoteaddr remoteip remotehost"),
        _words("ip ipaddress ipaddr sourceip srcip"),
        _words("host hostname"),
        _words("remoteaddress"),
    ],
    # Ids that tell apart files with the same title.
    "file id": [
        frozenset(
            noun + end
            for noun in _words("file item movie video film content title media asset episode clip")
            | _words("track song program programme book article product rating imdb tmdb")
            for end in ("id", "key", "uuid", "uri")
        )
        - {"ratingid"},
        _words("asin isbn isrc fulltitle"),
    ],
    # The names that web servers, proxies and CDNs give to the parts of a request.
    "web path": [_words("uristem requestpath requesturi requesturl urlpath"), _words("request")],
    "query": [_words("uriquery urlquery querystring queryargs"), _words("args query params")],
    "forwarded": [_words("forwardedfor xforwardedfor xff"), _words("clientip realip connectingip")],
    "bytes sent": [
        _words("bytessent sentbytes scbytes responsebytes responsebodybytes responsesize"),
        _words("downstreamcontentsize"),
    ],
}
"""For each role, the groups of names that fit it, the best first, each name as `key` spells it."""
_COUNT_WORDS = _COUNTS | _words("clicks streams visits downloads sessions times")
_TIME_WORDS = _TIMES_SPENT | _words("time duration dwell length runtime viewtime")
TOTALS = frozenset({"total", "totals", "grand total", "sum"})
"""What a spreadsheet calls the row or column that adds up the others."""
_OTHERS = _words("upstream server backend is has n num total new")
_OTHERS |= _words("affected target uploader owner author creator")
"""First words that make a column a server's, a flag, a count, or about somebody else."""
_MOST_SEARCHED = 1_000
_LOG_ROLES = ("user", "file", "weight", "time", "rating")
_LOG_NAMES = {name for role in _LOG_ROLES for group in _NAMES[role] for name in group}


def key(name: str) -> str:
    """A column's name without its case, punctuation and unit, for comparing names.

    So `User ID`, `user_id:token` and `userId` are one name, as are `x (m)` and `x`.
    """
    name = unicodedata.normalize("NFKC", name).casefold()
    name = re.sub(r":(?:token|float)\w*$|(?<=\w)\s*[(\[].*[)\]]$|[ _](?:utc|ms|s)$", "", name)
    return re.sub(r"[\W_]", "", name)


def columns_named(role: str, names: Sequence[str], by_ending: bool = False) -> list[int]:
    """The columns that fit a role best: none, one, or several that are equally good.

    `by_ending` lets other words come first, as in `master_metadata_track_name`.
    """
    # Rows of a matrix are searched for a header too, so numbers are passed over quickly.
    words = [(n, name) for n, name in enumerate(names[:_MOST_SEARCHED]) if not name[:1].isdigit()]
    keys = {n: _endings(name) if by_ending else {key(name)} for n, name in words}
    for group in _NAMES[role]:
        if found := [column for column, each in keys.items() if each & group]:
            return found
    return []


def _endings(name: str) -> set[str]:
    """A name's last word, its last two words, and so on, each run together in lower case."""
    words = words_in(name)
    if words and words[0].lower() in _OTHERS:
        return set()
    return {"".join(words[start:]).lower() for start in range(len(words))}


def weight_kind(name: str) -> str:
    """What a column of weights counts, by its name: "views", "time" or "unknown"."""
    words = {key(name), *(word.lower() for word in words_in(name))}
    says_views = bool(words & _COUNT_WORDS)
    says_time = bool(words & _TIME_WORDS) or unit_in_title(name).base == SECONDS
    if says_time == says_views:
        return "unknown"
    return "time" if says_time else "views"


def is_corner(name: str) -> bool:
    """Whether a matrix with this first name has its users in the first column."""
    first_word = name.replace("\\", "/").split("/")[0]
    generic = key(name) in ("", "id", "name", "index", "unnamed0")
    return generic or bool(columns_named("user", [name, first_word, name.removesuffix("s")]))


def is_log_name(name: str) -> bool:
    """Whether this is a usual name for a log's user, file, weight, time or rating."""
    return key(name) in _LOG_NAMES
