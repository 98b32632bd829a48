"""Warning of a column that says what kind of event a row is, since not every event is a view."""

import re
import shlex
from collections.abc import Iterable

from ...common.errors import warn
from ...common.wording import printable
from ...tables.body import Body
from ...tables.names import key
from ...tables.units import words_in
from ...tables.where import ValueCounts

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


def holds_events(body: Body, column: int) -> bool:
    """Whether most of a column's first values are words for events."""
    return body.mostly(column, _is_event)


class EventKinds:
    """Counts the values of those unused columns that may hold kinds of event."""

    def __init__(self, body: Body, unused: Iterable[int]) -> None:
        self._body = body
        self.readers = {
            column: ValueCounts()
            for column in unused
            if body.has_name(column, _EVENT_NAME) or self._may_hold_events(column)
        }

    def report(self) -> None:
        """Warn of each column that has turned out to hold several kinds."""
        body = self._body
        for column, values in self.readers.items():
            kinds = sorted(values.counts, key=lambda kind: (-values.counts[kind], kind))
            is_genre_flag = key(body.title(column)) == "action" and set(kinds) <= {"0", "1"}
            says_so = body.has_name(column, _EVENT_NAME) or any(map(_is_event, kinds))
            if says_so and values.is_complete and len(kinds) > 1 and not is_genre_flag:
                # Where only the other events are labelled, the views have an empty cell.
                views = [kind for kind in kinds if _has_word(kind, _VIEWS)]
                views += [kind for kind in kinds if not _is_event(kind)]
                name = body.title(column)
                name = name if name and "=" not in name else str(column + 1)
                example = printable(shlex.quote(f"{name}={[*views, *kinds][0]}"))
                body.notes.append(f"rows of every kind in {body.label(column)} count (see --where)")
                warn(
                    f"{body.name}: every row counts as a view, but {body.label(column)} looks like "
                    f"a kind of event: {values}. To keep only the views, set, for example, "
                    f"--where {example}"
                )

    def _may_hold_events(self, column: int) -> bool:
        if _OTHER_NAME.search(key(self._body.title(column))):
            return False
        return self._body.has_name(column, _KIND_NAME) or holds_events(self._body, column)


def _is_event(value: str) -> bool:
    return _has_word(value, _VIEWS) or _has_word(value, _OTHER_EVENTS)


def _has_word(value: str, words: re.Pattern[str]) -> bool:
    """Whether a short label has one of the words, perhaps inflected, as `Video Played` has."""
    if not re.fullmatch(r"[A-Za-z][A-Za-z _.:-]{0,40}", value):
        return False
    found = [word.lower() for word in words_in(value)]
    stems = (word.removesuffix(end) for word in found for end in ("", "s", "d", "ed"))
    return len(found) <= 3 and any(map(words.fullmatch, stems))
