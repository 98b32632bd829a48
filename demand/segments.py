"""A library cut into segments of one length, so that every solver can plan files of any size.

A user's row gives each segment its share of that user's expected bytes. The hit rate is then the
share of bytes that the base station does not send.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from msgspec import Struct

from ..common.wording import counted, first_few
from ..planner import InputError, Settings
from ..planner.arrays import Floats
from ..planner.problem import MAX_FILES, MAX_OPTIMAL_COPIES, MAX_USERS_TIMES_FILES
from .learning.views import Indices, positions_in_groups
from .membership import Member
from .sizes import Sizes
from .source import PreferenceSource

_ROUNDING = 1e-9
"""So that 0.3 holds three segments of 0.1."""
_PARTS = 4
"""A chosen segment cuts the median file and a cache into at least this many, limits allowing."""


class Sizing(Struct, frozen=True):
    """How a library was cut. Amounts are in `unit`, which is "" if nothing named one."""

    unit: str
    capacity: float
    segment: float
    slots: int
    segments: int
    files_without_size: int
    files_with_several_sizes: int
    hit_rate: str = "share of bytes"
    """What the hit rate is, for whoever reads only the JSON."""


def hit_rate_name(sizes: object) -> str:
    """What every output calls the hit rate, with sizes or without."""
    return "share of bytes" if sizes else "hit rate"


@dataclass(frozen=True, eq=False)
class Segments:
    """The N segments of M files, each file's together and in order."""

    ids: list[str]
    file: Indices
    """(N,) whose segment each is."""
    length: Floats
    """(N,) over the mean size of a file."""
    size: Floats
    """(M,) over the mean size of a file."""
    mean_size: float
    sizing: Sizing
    notes: list[str]

    def applied_to(self, settings: Settings) -> Settings:
        """The same settings, with a slot for each segment that a cache holds."""
        values = {name: getattr(settings, name) for name in Settings.__struct_fields__}
        return Settings(**values | {"cache_size": self.sizing.slots})

    def rows(self, preferences: Floats) -> Floats:
        """(..., N) shares of bytes. What a row leaves to other files counts at the mean size."""
        expected = 1 + (preferences * (self.size - 1)).sum(axis=-1, keepdims=True)
        return np.asarray(preferences[..., self.file] * self.length / expected)


def cut(sizes: Sizes, files: Sequence[str], users: int) -> Segments:
    """`users` is the largest cluster. A file of unknown size has the mean of the known ones."""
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
    unknown, several = len(files) - len(known), len(sizes.several.intersection(files))
    notes = [
        sizes.description,
        f"A cache of {capacity} holds {counted(slots, 'segment')} of {length}"
        f"{'' if sizes.segment else ' (chosen; else set --segment)'}; "
        f"{counted(len(files), 'file')} make {len(file):,}. Files with no size: {unknown:,}"
        f"{f', counted at the mean of {sizes.shown(mean)}' if unknown else ''}. With several: "
        f"{several:,}{', counted at their largest' if several else ''}.",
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
    """A round length, short enough to waste little and long enough for every solver's limits."""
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
    return np.asarray(np.maximum(np.ceil(size / segment - _ROUNDING), 1))


class SegmentedSource:
    """A `PreferenceSource` whose files are the segments of another's."""

    def __init__(self, source: PreferenceSource, segments: Segments) -> None:
        self._source, self._segments = source, segments
        self.files = segments.ids

    def members(self, cluster: int) -> Sequence[Member]:
        return self._source.members(cluster)

    def preferences(self, cluster: int, users: Sequence[str], epoch: int) -> Floats:
        return self._segments.rows(self._source.preferences(cluster, users, epoch))

    def popularity(self, epoch: int) -> Floats:
        return self._segments.rows(self._source.popularity(epoch))
