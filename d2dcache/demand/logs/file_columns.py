"""Which columns tell a log's files apart, and the ids that they give.

A title is often not the file: a series has episodes, and two artists have songs of one name. So
the columns that qualify a title are read beside it. They become part of the id only if they tell
apart rows that the title alone would take for one file, so a column that is enough keeps its ids.
"""

import re
import shlex

import numpy as np

from ...common.wording import shown
from ...tables.body import Body
from ...tables.cells.ids import NO_ID, Ids, joined_ids
from ...tables.names import columns_named, key
from ...tables.rows import Rows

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
EPISODE = re.compile(f"(?:{_ANY_START}episode|{_OF}(?:ep|chapter)){_WHICH}|mediaindex|indexnumber")
_TIME_OF_YEAR = re.compile("(?i)spring|summer|autumn|fall|winter")
_NUMBERING = re.compile(r"(?i)(?:s?\d+ ?[ex]|e|ep\.? ?|episode )?\d{1,3}(?:[.,]0+)?")
"""An episode's place in its series, as in `7`, `S01E07`, `1x07` and `Episode 7`."""


def add_qualifiers(body: Body, roles: dict[str, list[int]], free: list[int]) -> None:
    """Have the series, season and episode beside the file's column read with it, and any id."""
    (file,) = roles["file"]
    roles["qualified file"] = span = _with_qualifiers(body, file, free)
    if all(_is_numbering(body, column) for column in span):
        raise body.unclear(
            f"{body.label(*span)} only numbers episodes, so different series would share files",
            "Name the series' column too with --file-column, or if there is one series set "
            f"--file-column {shlex.quote(body.argument(*span))}",
        )
    if _TITLE.search(key(body.title(file))):
        names = body.titles(list(filter(body.values, free)))
        ids = columns_named("file id", names) + columns_named("file id", names, by_ending=True)
        ids = list(dict.fromkeys(ids))
        roles["file id"] = ids[:1] + [n for n in ids[1:] if _is_alternative(body, n, ids[0])]


def _with_qualifiers(body: Body, file: int, free: list[int]) -> list[int]:
    """The file's column among those that may tell its values apart, the widest first."""
    series, seasons, episodes = (
        [column for column in free if column != file and body.has_name(column, names)]
        for names in (_SERIES, _SEASON, EPISODE)
    )
    seasons = [column for column in seasons if not body.mostly(column, _TIME_OF_YEAR.fullmatch)]
    is_episode, name = body.has_name(file, EPISODE), key(body.title(file))
    if is_episode and (not name.endswith("id") or body.mostly(file, _NUMBERING.fullmatch)):
        names = body.titles(set(free) - set(episodes))
        titles = [n for n in columns_named("file", names) if _TITLE.search(key(names[n]))]
        # Rows that are no episodes, such as songs among podcasts, have their titles elsewhere.
        others = [n for n in _other_files(body, free, file) if _TITLE.search(key(body.title(n)))]
        return list(dict.fromkeys([*series, *titles[:1], *others, *seasons, *episodes, file]))
    if body.has_name(file, _SERIES):
        return [file, *series, *seasons, *episodes]
    if _TITLE.search(name):
        return [*series, file, *seasons, *episodes]
    # An id is the file, whatever its titles, unless it is that of a series with numbered episodes.
    episodes = [n for n in episodes if not key(body.title(n)).endswith(("name", "title"))]
    return [file, *seasons, *episodes] if episodes else [file]


def _is_numbering(body: Body, column: int) -> bool:
    """Whether a column says where in a series a file is, and not in which series."""
    is_number = body.mostly(column, _NUMBERING.fullmatch) and key(body.title(column))[-2:] != "id"
    return body.has_name(column, _SEASON) or (body.has_name(column, EPISODE) and is_number)


def file_columns(roles: dict[str, list[int]]) -> list[int]:
    """The columns that may make the file's id. Each is read as a role such as "file 3"."""
    return list(
        dict.fromkeys(roles.get("qualified file", roles["file"]) + roles.get("file id", []))
    )


def require_files(body: Body, rows: Rows, roles: dict[str, list[int]]) -> None:
    """Reject the rows that name no file."""
    naming, columns = roles["file"], file_columns(roles)
    # A film among episodes has only its title, and an episode among films only its series.
    is_episode = body.has_name(naming[0], EPISODE)
    instead = [n for n in columns if body.values(n) and _is_alternative(body, n, naming[0])]
    naming = naming + [
        n for n in (columns if is_episode else instead) if not _is_numbering(body, n)
    ]
    others = [n for n in _other_files(body, body.columns, naming[0]) if n not in columns]
    both = f"--file-column {shlex.quote(body.argument(*columns, *others))}"
    advice = f", or {both} if such rows name their file in another column" * bool(others)
    cells = [rows[f"file {column}"] for column in naming]
    is_missing = np.logical_and.reduce([each.match(NO_ID)[each.codes] for each in cells])
    text = shown(cells[0].values[cells[0].codes[is_missing.argmax()]].as_py())
    rows.reject(is_missing, f"the file {text} is no id", advice)


def _other_files(body: Body, columns: list[int], file: int) -> list[int]:
    """The given columns that name a file where the column `file` is empty."""
    named = [n for n in columns if columns_named("file", [body.title(n)], by_ending=True)]
    return [n for n in named if _is_alternative(body, n, file)]


def _is_alternative(body: Body, column: int, other: int) -> bool:
    """Whether two columns are seldom filled in one row, as with songs and podcasts."""
    filled_together = sum(bool(row[column] and row[other]) for row in body.sample)
    return 2 * filled_together <= len(body.values(column))


def file_ids(body: Body, rows: Rows, roles: dict[str, list[int]]) -> Ids:
    """Each row's file. Afterwards the role of the file has the columns that were needed."""
    parts = {column: Ids.of(rows.pop(f"file {column}")) for column in file_columns(roles)}
    file, span = roles["file"][0], roles.pop("qualified file", roles["file"])
    if ids := roles.pop("file id", []):
        finer = joined_ids([parts[n] for n in ids]) if len(ids) > 1 else parts[ids[0]]
        if "" not in finer.ids and len(finer.ids) > len(parts[file].ids):
            body.notes.append(f"different files share a title in {body.label(file)}")
            file, span = ids[0], _with_qualifiers(body, ids[0], span) + ids[1:]
    files = joined_ids([parts[column] for column in span]) if len(span) > 1 else parts[file]
    if len(span) > 1 and body.options.file_column is None:
        if len(files.ids) > len(parts[file].ids) or "" in parts[file].ids:
            doubt = "alone does not tell the files apart (else set --file-column)"
            body.notes.append(f"{body.label(file)} {doubt}")
        else:
            files, span = parts[file], [file]
    roles["file"] = span
    return files
