"""Generated users as the people of a trace."""

from collections.abc import Sequence

from ..demand import Member
from ..demand.source import PreferenceSource
from ..planner.arrays import Floats


class RenamedSource:
    """A `PreferenceSource` whose members take the tastes of another's, seat by seat."""

    def __init__(self, source: PreferenceSource, groups: Sequence[Sequence[Member]]) -> None:
        self._source, self._groups = source, groups
        self.files = source.files
        self._stand_ins = {
            member.user: stand_in.user
            for cluster, group in enumerate(groups)
            for member, stand_in in zip(group, source.members(cluster), strict=False)
        }

    def members(self, cluster: int) -> Sequence[Member]:
        return self._groups[cluster]

    def preferences(self, cluster: int, users: Sequence[str], epoch: int) -> Floats:
        return self._source.preferences(cluster, [self._stand_ins[user] for user in users], epoch)

    def popularity(self, epoch: int) -> Floats:
        return self._source.popularity(epoch)
