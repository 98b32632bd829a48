"""A live run's files, and the conversion of a caller's ids and weights to the protocol's form."""

from collections import Counter
from collections.abc import Iterable, Mapping
from enum import Enum
from itertools import islice
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from ...common.errors import InputError, suggestion
from ...planner.problem import MAX_FILES
from ...planner.settings import checked_amounts
from ...protocol.arrays import cached_files, pack_caches, pack_floats

Preferences = Mapping[str, float] | ArrayLike
"""Weights by file, or one for each file in the order given to the run. Their scale is free."""
Value = TypeVar("Value")


class ById(dict[str, Value]):
    """A dict by id, in which a whole number finds the id that is made of its digits."""

    def __getitem__(self, key: object) -> Value:
        return super().__getitem__(id_text(key))

    def __contains__(self, key: object) -> bool:
        return super().__contains__(id_text(key))

    def get(self, key: object, default: Any = None) -> Any:
        return super().get(id_text(key), default)


class FileLibrary:
    """The files that a live run can cache. Plans number them in the sorted order of `files`."""

    def __init__(self, files: Iterable[object]) -> None:
        if isinstance(files, str | bytes) or not isinstance(files, Iterable):
            raise InputError(f"files must be a list of the files' ids, not {files!r}")
        self.as_given = [checked_id("file", each) for each in islice(files, MAX_FILES + 1)]
        if len(self.as_given) > MAX_FILES:
            raise InputError(f"files is past the limit of {MAX_FILES:,} files")
        if twice := [file for file, count in Counter(self.as_given).items() if count > 1]:
            raise InputError(f"the file {twice[0]!r} is listed twice")
        self.files = sorted(self.as_given)
        self.column = {file: column for column, file in enumerate(self.files)}
        self._columns = [self.column[file] for file in self.as_given]

    def row(self, user: str, preferences: Preferences) -> bytes:
        """A user's weights as packed probabilities, or no bytes if every weight is 0."""
        columns = self._columns
        weights: Any = preferences
        if hasattr(preferences, "items"):
            named = dict(preferences.items())
            columns, weights = list(map(self._known_column, named)), list(named.values())
        row = np.zeros(len(self.files))
        row[columns] = checked_amounts(f"{user}'s preferences", weights, (len(columns),))
        with np.errstate(over="ignore"):
            total = row.cumsum()[-1]  # One by one, as `plan` adds them, so that the bits agree.
        if total == np.inf:
            raise InputError(f"the preferences of {user} are too large to add up")
        return pack_floats(row / total) if total else b""

    def named(self, cache: bytes) -> list[str]:
        """The ids of the files in a packed cache."""
        return [self.files[index] for index in cached_files(cache)]

    def packed(self, files: Iterable[str]) -> bytes:
        """The packed cache of those of these files that are in the library."""
        columns = sorted(self.column[file] for file in files if file in self.column)
        return pack_caches(np.array(columns, dtype=np.int32))

    def _known_column(self, file: object) -> int:
        if (column := self.column.get(id_text(file))) is None:
            raise InputError(f"unknown file {file!r}{suggestion(str(file), self.files[:50])}")
        return column


def id_text(value: object) -> str:
    """The text that an id stands for. A member of an enum stands for its value, not its name."""
    return str(value.value if isinstance(value, Enum) else value)


def checked_id(what: str, value: object) -> str:
    """An id as text, where a whole number stands for its digits. `what` names it in an error."""
    if not isinstance(value, str | int | np.integer) or value == "":
        raise InputError(f"a {what}'s id must be some text, not {value!r}")
    try:
        return id_text(value).encode().decode()
    except UnicodeEncodeError:
        raise InputError(f"a {what}'s id must be valid Unicode, not {value!r}") from None
