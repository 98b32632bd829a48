"""What a run needs from wherever its preferences come from."""

from collections.abc import Collection, Sequence
from copy import copy
from typing import Protocol

from ..planner.arrays import Floats
from .membership import Member
from .sizes import Segments

GENERATOR_VERSION = 1
ESTIMATOR_VERSION = 2
"""The versions of the two sources, which journals record. Each is raised whenever the same inputs
could give a run other preferences."""


class PreferenceSource(Protocol):
    """Preferences over time. Epochs count from 1 and clusters from 0.

    A source is sent to other processes, so it pickles and reads no file after it is made. Its
    answers depend on its arguments alone, to the last bit, in any process and any order of calls,
    and a user's row does not depend on who else is asked for.
    """

    @property
    def files(self) -> Sequence[str]:
        """The sorted ids of the M files, or of their segments, in the order of every row."""

    def members(self, cluster: int) -> Sequence[Member]:
        """The users of a cluster. No user is in two."""

    def preferences(self, cluster: int, users: Sequence[str], epoch: int) -> Floats:
        """The request probabilities of some of a cluster's members, as (len(users), M)."""

    def popularity(self, epoch: int) -> Floats:
        """The request probabilities of all users together as known at this epoch, as (M,)."""

    def only(self, users: Collection[str]) -> "PreferenceSource":
        """A source that gives the same answers for these users, and knows no other's history."""


class AdaptedSource:
    """Another `PreferenceSource` with other members, or with its files cut into `segments`.

    The n-th member of each of the `groups` takes the tastes of the n-th in the other's cluster.
    """

    def __init__(
        self,
        source: PreferenceSource,
        groups: Sequence[Sequence[Member]] = (),
        segments: Segments | None = None,
    ) -> None:
        self._source, self._groups, self._segments = source, groups, segments
        self.files = segments.ids if segments else source.files
        self._source_ids = {
            member.user: original.user
            for cluster, group in enumerate(groups)
            for member, original in zip(group, source.members(cluster), strict=False)
        }

    def members(self, cluster: int) -> Sequence[Member]:
        return self._groups[cluster] if self._groups else self._source.members(cluster)

    def preferences(self, cluster: int, users: Sequence[str], epoch: int) -> Floats:
        ids = [self._source_ids.get(user, user) for user in users]
        rows = self._source.preferences(cluster, ids, epoch)
        return self._segments.rows(rows) if self._segments else rows

    def popularity(self, epoch: int) -> Floats:
        row = self._source.popularity(epoch)
        return self._segments.rows(row) if self._segments else row

    def only(self, users: Collection[str]) -> "AdaptedSource":
        narrowed = copy(self)
        narrowed._source = self._source.only([self._source_ids.get(user, user) for user in users])
        return narrowed
