"""Which columns tell a log's files apart, and the ids that they give.

A title is often not the file: a series has episodes, and two artists have songs of one name. So
the columns that qualify a title are read beside it. They become part of the id only if they tell
apart rows that the title alone would take for one file, so a column that is enough keeps its ids.
"""

import re

from ...common.errors import warn
from ...tables.body import Body
from ...tables.cells.ids import IdColumn, Ids, joined_ids, require_ids
from ...tables.names import columns_named, key
from ...tables.table import Block
from .roles import Roles

_TITLE = re.compile(r"(?:title|name|episode|track|song|movie|film)$")
_SERIES_WORDS = "series|show|program|programme|podcast"
_OF = (
    f"(?:{_SERIES_WORDS}|tv|media|item|content|video|master|metadata|album|track|title|season"
    "|episode|and)*"
)
_ANY_START = r"(?!is|has|n(?:um)?episode|.*(?:next|prev|last|first|total|max|fav|perepisode)).*"
"""Any start of a name, unless it makes the column a flag, a count, or that of another episode."""
_NUMBER = "number|num|no|nr|index|idx"
_WHICH = f"(?:{_NUMBER}|id|code|name|title)?"
_SERIES = re.compile(f"{_OF}(?:{_SERIES_WORDS}|artists?|grandparent)(?:id|name|title)?")
"""Names of what a title belongs to."""
_SEASON = re.compile(
    f"{_OF}(?:season{_WHICH}|series(?:{_NUMBER})|releaseyear)|parent(?:mediaindex|indexnumber)"
    f"|{_ANY_START}season(?:{_NUMBER})"
)
"""Names of what divides a title, but does not get down to an episode."""
_EPISODE = re.compile(f"(?:{_ANY_START}episode|{_OF}(?:ep|chapter)){_WHICH}|mediaindex|indexnumber")
_TIME_OF_YEAR = re.compile("(?i)spring|summer|autumn|fall|winter")
_NUMBERING = re.compile(r"(?i)(?:s?\d+ ?[ex]|e|ep\.? ?|episode )?\d{1,3}(?:[.,]0+)?")
"""An episode's place in its series, as in `7`, `S01E07`, `1x07` and `Episode 7`."""


def without_episodes(body: Body, rivals: list[int]) -> list[int]:
    """The columns that could be the file, less those of episodes unless no other is left."""
    return [column for column in rivals if not body.has_name(column, _EPISODE)] or rivals


def add_qualifiers(body: Body, roles: Roles) -> None:
    """Have the id, series, season and episode beside the file's column read with it."""
    file, names = roles.columns["file"], body.names or []
    roles.spans["file"] = _with_qualifiers(body, file, roles.free(body))
    if _TITLE.search(key(body.title(file))):
        ids = columns_named("file id", names) + columns_named("file id", names, by_ending=True)
        others = roles.taken - set(roles.span("file")) | {file}
        for column in [each for each in ids if each not in others][:1]:
            roles.columns["file id"] = column
            roles.optional.add("file id")


def _with_qualifiers(body: Body, file: int, free: list[int]) -> list[int]:
    """The file's column among those that may tell its values apart, the widest first."""
    series, seasons, episodes = (
        [column for column in free if column != file and body.has_name(column, names)]
        for names in (_SERIES, _SEASON, _EPISODE)
    )
    seasons = [column for column in seasons if not body.mostly(column, _TIME_OF_YEAR.fullmatch)]
    is_episode, name = body.has_name(file, _EPISODE), key(body.title(file))
    if is_episode and (not name.endswith("id") or body.mostly(file, _NUMBERING.fullmatch)):
        names = [
            body.title(n) if n in free and n not in episodes else "" for n in range(body.width)
        ]
        titles = [n for n in columns_named("file", names) if _TITLE.search(key(names[n]))]
        return list(dict.fromkeys([*series, *titles[:1], *seasons, *episodes, file]))
    if body.has_name(file, _SERIES):
        return [file, *series, *seasons, *episodes]
    if _TITLE.search(name):
        return [*series, file, *seasons, *episodes]
    # An id is the file, whatever its titles, unless it is that of a series with numbered episodes.
    episodes = [n for n in episodes if not key(body.title(n)).endswith(("name", "title"))]
    return [file, *seasons, *episodes] if episodes else [file]


def _is_numbering(body: Body, column: int) -> bool:
    """Whether a column says where in a series a file is, and not in which series."""
    is_number = not key(body.title(column)).endswith("id") and body.mostly(
        column, _NUMBERING.fullmatch
    )
    return body.has_name(column, _SEASON) or (body.has_name(column, _EPISODE) and is_number)


class FileIds:
    """Gathers the cells of the file's columns. `is_chosen` if --file-column named them."""

    def __init__(self, body: Body, roles: Roles, is_chosen: bool) -> None:
        self._body, self._roles, self._is_chosen = body, roles, is_chosen
        self._parts = {column: IdColumn("file", may_be_empty=True) for column in roles.span("file")}
        file = roles.columns["file"]
        naming = list(self._parts) if is_chosen else [file]
        if body.has_name(file, _EPISODE):  # A film among episodes has only its title.
            naming += [
                column
                for column in self._parts
                if not (body.has_name(column, _SEASON) or body.has_name(column, _EPISODE))
            ]
        self._naming = [list(self._parts).index(column) for column in dict.fromkeys(naming)]
        """The places in a block of the cells of which each row must fill one."""
        self.note = ""

    def check(self, cells: Block) -> None:
        require_ids(
            cells.columns(*self._naming) if cells.width > 1 else cells, "file", one_is_enough=True
        )

    def add(self, cells: Block) -> None:
        self.check(cells)
        for place, part in enumerate(self._parts.values()):
            part.add(cells.columns(place) if cells.width > 1 else cells)

    def finish(self, finer: Ids | None) -> Ids:
        """Each row's file, given the ids in the "file id" column, if there is one.

        Afterwards the role of the file has only the columns that were needed.
        """
        body, roles = self._body, self._roles
        parts = {column: part.finish() for column, part in self._parts.items()}
        file, span = roles.columns["file"], list(parts)
        if finer and len(finer.ids) > len(parts[file].ids):
            body.notes.append(f"different files share a title in {body.label(file)}")
            file = roles.columns["file id"]
            parts[file], span = finer, _with_qualifiers(body, file, span)
        roles.columns.pop("file id", None)
        files = parts[file]
        if len(span) > 1:
            joined = joined_ids([parts[column] for column in span])
            if self._is_chosen:
                files = joined
            elif len(joined.ids) > len(files.ids) or "" in files.ids:
                body.notes.append(
                    f"{body.label(file)} alone does not tell the files apart (else set "
                    "--file-column)"
                )
                files = joined
            else:
                span = [file]
        roles.give("file", span)
        notes = (part.note for column, part in self._parts.items() if column in span)
        self.note = next(filter(None, notes), "")
        if not self._is_chosen and all(_is_numbering(body, column) for column in span):
            warn(
                f"{body.name}: {body.label(file)} only numbers episodes, so those of different "
                "series may count as one file; name the series' column too with --file-column"
            )
        return files
