"""How large files and caches are, and files cut into segments of one length for the solvers.

A user's row gives each segment its share of that user's expected bytes. A user's hit rate is
then the share of their bytes that the base station does not send.
"""

import hashlib
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, cast

import numpy as np
from msgspec import Struct

from ..common.errors import InputError
from ..common.streams import random_stream
from ..common.wording import counted, first_few
from ..planner import Settings
from ..planner.arrays import Floats
from ..planner.problem import MAX_FILES, MAX_OPTIMAL_COPIES, MAX_USERS_TIMES_FILES
from ..tables.options import ReadOptions
from ..tables.sources import TableSource, is_frame
from ..tables.units import BYTES, parse_amount, unit_of
from .learning.views import positions_in_groups
from .log import Indices, Log

BYTE_SHARE = "mean user's share of bytes"
"""What a plan's hit rate is with sizes: users count alike, however many bytes each asks for."""

SizesSource = TableSource | Mapping[str, str | float]

_ROUNDING = 1e-9
"""The slack when amounts are divided, so that 0.3 holds three segments of 0.1."""
_PARTS = 4
"""A chosen segment cuts the median file and a cache into at least this many, limits allowing."""


@dataclass(frozen=True, eq=False)
class Sizes:
    """The sizes of the files, of a cache and of a segment, all in one `unit`."""

    by_file: Mapping[str, float]
    """Each file's size, if it has one above 0. Of several sizes the largest counts, because a
    log may record parts of a file."""
    several: frozenset[str]
    """The files that were given more than one size."""
    unit: str
    capacity: float
    segment: float | None
    """The length of a segment, or None to let `cut` choose one."""
    description: str
    from_log: bool = False
    """Whether the sizes are a column of the log."""

    @property
    def digest(self) -> str:
        return hashlib.sha256(repr((sorted(self.by_file.items()), self.unit)).encode()).hexdigest()

    def for_generated(self, files: Sequence[str], seed: int) -> "Sizes":
        """Draw sizes for generated files from these, unless the table names some of those files."""
        if not self.by_file or any(file in self.by_file for file in files):
            return self
        drawn = random_stream(seed, "sizes").choice(sorted(self.by_file.values()), len(files))
        return replace(
            self,
            by_file=dict(zip(files, drawn.tolist(), strict=True)),
            description=f"{self.description} Generated files draw their sizes from these.".strip(),
        )

    def shown(self, amount: float) -> str:
        return shown_amount(amount, self.unit)


def shown_amount(amount: float, unit: str) -> str:
    """An amount with its unit, for people to read."""
    if unit == BYTES and amount >= 1000:
        power = min(int(math.log10(amount)) // 3, 4)
        amount, unit = amount / 1000**power, f"{'KMGT'[power - 1]}B"
    return f"{amount:,.6g} {unit}".strip()


def read_sizes(
    source: SizesSource | None,
    log: Log | None,
    capacity: str | float,
    segment: str | float | None,
    options: ReadOptions,
) -> Sizes:
    """Read the sizes from a table or a mapping, or else from the log's own column."""
    index: Indices
    if (given := sizes_by_file(source)) is not None:
        files, index = list(given), np.arange(len(given))
        unit = next(filter(None, map(unit_of, given.values())), "")
        amounts = np.array([parse_amount(each, unit, "a size") for each in given.values()])
        description = ""
    elif source is not None:
        from .size_tables import read_size_table

        table = cast(TableSource, source)
        files, index, amounts, unit, description = read_size_table(table, options)
    elif log is not None and log.sizes is not None:
        files, index, amounts, unit = list(log.files), log.file_index, log.sizes, log.size_unit
        description = "Sizes are from the log."
    else:
        raise InputError(
            "--capacity needs the files' sizes; add --sizes FILE, or name a column of the log "
            "with --size-column"
        )
    if not unit and (unit := unit_of(capacity) or unit_of(segment or "")):
        taken = "bytes" if unit == BYTES else "seconds"
        description = f"{description} The sizes have no unit, and are taken as {taken}.".strip()
    known = amounts > 0
    largest, smallest = np.zeros(len(files)), np.full(len(files), np.inf)
    np.maximum.at(largest, index[known], amounts[known])
    np.minimum.at(smallest, index[known], amounts[known])
    return Sizes(
        by_file={file: size for file, size in zip(files, largest.tolist(), strict=True) if size},
        several=frozenset(files[each] for each in np.flatnonzero(smallest < largest)),
        unit=unit,
        capacity=_above_zero(capacity, unit, "--capacity"),
        segment=None if segment is None else _above_zero(segment, unit, "--segment"),
        description=description,
        from_log=source is None,
    )


def sizes_without_foresight(sizes: Sizes, log: Log, cut_s: float) -> Sizes:
    """The sizes for a backtest, in which no row of the log may change what happened before it.

    Of the log's own sizes, only those count that came before the cut, or with a file's first
    request.
    """
    if not sizes.from_log or log.sizes is None or log.times is None:
        return sizes
    first_asked_s, largest = np.full(len(log.files), np.inf), np.zeros(len(log.files))
    np.minimum.at(first_asked_s, log.file_index, log.times)
    counts = ((log.times < cut_s) | (log.times == first_asked_s[log.file_index])) & (log.sizes > 0)
    np.maximum.at(largest, log.file_index[counts], log.sizes[counts])
    by_file = {file: size for file, size in zip(log.files, largest.tolist(), strict=True) if size}
    description = f"{sizes.description} After the cut, only a new file's first size counts."
    return replace(sizes, by_file=by_file, description=description)


def sizes_by_file(source: Any) -> dict[str, str | float] | None:
    """The sizes by file of a mapping, a pandas Series, or a list with a size for each column.

    Returns None for anything else, which is then read as a table.
    """
    if hasattr(source, "items") and not is_frame(source):
        pairs = source.items()
    elif isinstance(source, list | tuple | np.ndarray) and all(isinstance(n, Real) for n in source):
        pairs = enumerate(source)
    else:
        return None
    return {str(file): size for file, size in pairs if str(size) not in ("None", "nan", "<NA>")}


def _above_zero(text: str | float, unit: str, name: str) -> float:
    if not (amount := parse_amount(text, unit, name)):
        raise InputError(f"{name} must be above 0")
    return amount


class Sizing(Struct, frozen=True):
    """How a library was cut. Amounts are in `unit`, which is "" if nothing named one."""

    unit: str
    capacity: float
    segment: float
    slots: int
    segments: int
    files_without_size: int
    """How many files of the library were given the mean size."""
    files_with_several_sizes: int
    """How many files count at the largest of several sizes: of the library, or in a backtest of
    the whole log."""
    hit_rate: str = BYTE_SHARE
    """What the hit rate is, for whoever reads only the JSON."""

    def slots_in(self, capacity: float) -> int:
        """How many segments a cache of this capacity holds."""
        return _slots(capacity, self.segment)


def hit_rate_name(sizes: object) -> str:
    """What people see in place of "hit rate" if there are sizes."""
    return BYTE_SHARE if sizes else "hit rate"


@dataclass(frozen=True, eq=False)
class Segments:
    """The N segments of M files, each file's together and in order."""

    ids: list[str]
    file: Indices
    """(N,) the file to which each segment belongs."""
    length: Floats
    """(N,) each segment's length, divided by `mean_size`."""
    size: Floats
    """(M,) each file's size, divided by `mean_size`."""
    mean_size: float
    sizing: Sizing
    notes: list[str]

    def applied_to(self, settings: Settings) -> Settings:
        """The same settings, with a slot for each segment that a cache holds."""
        values = {name: getattr(settings, name) for name in Settings.__struct_fields__}
        return Settings(**values | {"cache_size": self.sizing.slots})

    def rows(self, preferences: Floats) -> Floats:
        """Turn (..., M) preferences for files into (..., N) shares of bytes for segments.

        What a row leaves to files outside the library counts at the mean size.
        """
        expected = 1 + (preferences * (self.size - 1)).sum(axis=-1, keepdims=True)
        return np.asarray(preferences[..., self.file] * self.length / expected)


def cut(sizes: Sizes, files: Sequence[str], users: int, scored: Sequence[str] = ()) -> Segments:
    """Cut the library's `files` into segments, for clusters of at most `users`.

    A file of unknown size has the mean of the known ones. `scored` are the files whose sizes the
    caller uses besides, as a backtest does for every request; the notes count them too.
    """
    size = np.array([sizes.by_file.get(file, math.nan) for file in files])
    known = size[~np.isnan(size)]
    if not len(known):
        raise InputError(
            f"none of the files ({first_few(files, 3, repr)}) has a size; those that have one are "
            f"{first_few(list(sizes.by_file), 3, repr) or 'none'}, and ids must match as text"
        )
    mean = float(known.min()) + math.fsum((known - known.min()).tolist()) / len(known)
    size[np.isnan(size)] = mean
    most = min(MAX_FILES, MAX_USERS_TIMES_FILES // users)
    segment = sizes.segment or _choose(size, sizes.capacity, users, most)
    slots, total = _slots(sizes.capacity, segment), _counts(size, segment).sum()
    capacity, length = sizes.shown(sizes.capacity), sizes.shown(segment)
    scale = f"the mean file is {sizes.shown(mean)}"
    if not slots:
        raise InputError(f"--capacity {capacity} holds no segment of {length}; lower --segment")
    if slots >= total:
        raise InputError(f"--capacity {capacity} holds every file ({scale}); check the units")
    if total > most:
        raise InputError(
            f"segments of {length} make {total:,.0f} ({scale}), past the limit of {most:,} for "
            f"{counted(users, 'user')}; raise --segment or --capacity, or use fewer files"
        )
    counts = _counts(size, segment).astype(np.int64)
    file, place = np.arange(len(files)).repeat(counts), positions_in_groups(counts)
    unknown, several = len(files) - len(known), len(sizes.several & {*files, *scored})
    unknown_outside = len(set(scored).difference(files, sizes.by_file))
    notes = [
        sizes.description,
        f"A cache of {capacity} holds {counted(slots, 'segment')} of {length}"
        f"{'' if sizes.segment else ' (chosen; else set --segment)'}; "
        f"{counted(len(files), 'file')} make {len(file):,}. Files with no size: {unknown:,}"
        f"{f', and {unknown_outside:,} outside the library' if unknown_outside else ''}"
        f"{f', counted at the mean of {sizes.shown(mean)}' if unknown or unknown_outside else ''}. "
        f"With several: {several:,}{', counted at their largest' if several else ''}.",
    ]
    return Segments(
        ids=[f"{files[f]}#{n + 1}" for f, n in zip(file.tolist(), place.tolist(), strict=True)],
        file=file,
        length=np.minimum(size[file] - place * segment, segment) / mean,
        size=size / mean,
        mean_size=mean,
        sizing=Sizing(sizes.unit, sizes.capacity, segment, slots, len(file), unknown, several),
        notes=list(filter(None, notes)),
    )


def _choose(size: Floats, capacity: float, users: int, most: int) -> float:
    """Choose a round segment, short enough to waste little and long enough for the limits."""
    if size.min() == size.max() and capacity % size[0] == 0:
        return float(size[0])
    wish, longest = min(float(np.median(size)), capacity) / _PARTS, min(float(size.max()), capacity)
    powers = range(math.floor(math.log10(wish)) - 1, math.floor(math.log10(longest)) + 1)
    ladder = [float(f"{digit}e{power}") for power in powers for digit in (1, 2, 5)]
    shortest = max(each for each in ladder if each <= wish)
    for segment in (each for each in ladder if shortest <= each < longest):
        is_few = users * _slots(capacity, segment) <= MAX_OPTIMAL_COPIES
        if is_few and _counts(size, segment).sum() <= most:
            return segment
    return longest


def _slots(capacity: float, segment: float) -> int:
    return int(min(capacity / segment + _ROUNDING, 1e18))


def _counts(size: Floats, segment: float) -> Floats:
    """How many segments each file takes."""
    return np.asarray(np.maximum(np.ceil(size / segment - _ROUNDING), 1))
