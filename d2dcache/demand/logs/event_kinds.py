"""Refusing a log with several kinds of event, until --where says which kinds are views."""

import re
import shlex

import numpy as np

from ...common.wording import printable
from ...tables.body import Body
from ...tables.cells.ids import Ids
from ...tables.names import key
from ...tables.units import words_in
from ...tables.where import most_common

_MOST_KINDS = 100
_EVENT_NAME = re.compile(
    r".*(?:event|interaction|behaviou?r|activity|operation|feedback|engagement)(?:type|kind|name)?"
    r"(?:code)?|(?:user)?action(?:type|kind|name)?|(?:event|action)typeid|verb|op|optype|command"
)
"""Names of columns that hold kinds of event, whatever their values are."""
_KIND_NAME = re.compile(r".*(?:type|kind|action|status)")
"""Names of columns that hold kinds of event only if some value is one. A `type` may be a film's."""
_OTHER_NAME = re.compile("device|client|platform|player|browser|play(?:back)?method|title|^review")
"""Names of columns whose values, such as `PlayStation` or `DirectPlay`, only sound like events."""
_VIEWS = re.compile(r"(?:page)?view|pv|play|playback|watch|stream|listen|get|read|start")
_OTHER_EVENTS = re.compile(
    r"(?:dis|un)?like|bookmark|fav|favou?rite|follow|share|comment|rate|rating|subscribe|save"
    r"|click|impression|search|cart|addtocart|buy|purchase|transaction|checkout|wishlist|download"
    r"|pause|resume|stop|seek|skip|heartbeat|login|logout|trailer|teaser|preview"
    r"|set|put|post|write|delete"
)


def may_hold_events(body: Body, column: int) -> bool:
    """Whether a column's values are worth counting, by its name or by its first values."""
    if _OTHER_NAME.search(key(body.title(column))) and not body.has_name(column, _EVENT_NAME):
        return False
    is_named = body.has_name(column, _EVENT_NAME) or body.has_name(column, _KIND_NAME)
    is_few = len(set(body.values(column))) <= _MOST_KINDS
    return is_few and (is_named or body.mostly(column, _is_event))


def require_one_kind(body: Body, column: int, values: Ids) -> None:
    """Refuse the log if such a column has turned out to hold several kinds of event."""
    kinds = [values.ids[n] for n in np.argsort(-np.bincount(values.positions))]
    views = [kind for kind in kinds if _has_word(kind, _VIEWS)]
    is_genre_flag = key(body.title(column)) == "action" and set(kinds) <= {"0", "1"}
    says_so = body.has_name(column, _EVENT_NAME) and not is_genre_flag
    says_so |= bool(views) or sum(map(_is_event, kinds)) + body.has_name(column, _KIND_NAME) > 1
    if says_so and 1 < len(kinds) <= _MOST_KINDS:
        # Where only the other events are labelled, the views have an empty cell.
        likeliest = [*views, *(kind for kind in kinds if not _is_event(kind)), *kinds][0]
        example = printable(shlex.quote(f"{body.argument(column)}={likeliest}"))
        raise body.table.error(
            f"{body.label(column)} looks like a kind of event, and not every event is a view: "
            f"{most_common(values)}. Name each kind that is one, such as --where {example}"
        )


def _is_event(value: str) -> bool:
    return _has_word(value, _VIEWS) or _has_word(value, _OTHER_EVENTS)


def _has_word(value: str, words: re.Pattern[str]) -> bool:
    """Whether a short label has one of the words, perhaps inflected, as `Video Played` has."""
    if not re.fullmatch(r"[A-Za-z][A-Za-z _.:-]{0,40}", value):
        return False
    found = [word.lower() for word in words_in(value)]
    stems = (word.removesuffix(end) for word in found for end in ("", "s", "d", "ed", "ing"))
    return len(found) <= 3 and any(map(words.fullmatch, stems))
