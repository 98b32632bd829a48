"""What a scenario's users ask for after each epoch, and whom they reach. The seed fixes it all."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import compress, repeat

import numpy as np

from ...agents.cache import SLACK, DevicePast, FileRequest
from ...agents.device_plan import POPULAR_FILES, AgreedPlan, FileCatalogue, sum_in_reach
from ...agents.policy import CacheTerms
from ...agents.reach import Reach, draw_links, named_reach
from ...common.streams import random_stream
from ...demand.log import Indices
from ...demand.membership import link_matrix
from ...demand.source import PreferenceSource
from ...demand.whole_files import whole_files
from ...inputs.limits import own_limits
from ...planner.arrays import Flags, Floats
from ...protocol.arrays import cached_files, stacked_caches
from ...runtime.serving.scripted import ScriptedEpoch
from .loaded import LoadedScenario
from .logged_requests import LoggedRequests
from .users import Attendance

_DRAWS_AT_ONCE = 100_000
"""The most requests x members in one batch, which bounds the memory that requests take."""
_CATALOGUES_KEPT = 50
_UNLISTED = "(unlisted {})"
"""The id of a drawn request for a file outside the library. No other request has the same."""


@dataclass(frozen=True)
class ScenarioRequests:
    """All that radios need to play a scenario's requests."""

    loaded: LoadedScenario
    source: PreferenceSource
    """The preferences for whole files, which the scenario's own source may have cut up."""
    logged: LoggedRequests | None = None
    """The real requests. Without them, users draw theirs from their preferences."""
    sizes: Mapping[str, float] = field(default_factory=dict)
    """The size of each file that can be asked for, or nothing if files have no sizes."""
    links: Mapping[int, Floats] = field(default_factory=dict)
    """Each cluster's links as a trace measures them, among its users in order of id."""

    @property
    def epochs(self) -> int:
        """How many epochs are followed by requests. A log has none left after the last."""
        return self.loaded.scenario.epochs - bool(self.logged)

    def only(self, clusters: Collection[int]) -> "ScenarioRequests":
        """The same, without the histories and requests of any other cluster."""
        if not self.loaded.has_histories:
            return self
        users = [user for cluster in clusters for user in self.loaded.enrolment(cluster).users]
        return replace(
            self,
            loaded=self.loaded.only(()),
            source=self.source.only(users),
            logged=self.logged and self.logged.only(clusters),
            links={cluster: self.links[cluster] for cluster in clusters if self.links},
        )

    def script(self, cluster: int) -> "ScenarioScript":
        return ScenarioScript(self, cluster)

    @cached_property
    def size(self) -> Floats:
        """(M,) the size of each file of the library."""
        return np.array([self.sizes.get(file, 1.0) for file in self.source.files])

    def catalogue(self, epoch: int) -> FileCatalogue:
        """What the base station says about files at an epoch. It lists none that is yet to come."""
        if epoch not in self._catalogues:
            files, shares = self.source.files, self.source.popularity(epoch)
            column = {file: place for place, file in enumerate(files)}
            if self.logged:
                column = {file: place for file, place in column.items() if shares[place]}
                popularity = self.logged.popularity[epoch - 1]
            else:
                top = np.argsort(-shares, kind="stable")[:POPULAR_FILES].tolist()
                popularity = {files[place]: min(shares.item(place), 1.0) for place in top}
            sizes = {file: self.sizes[file] for file in (*column, *popularity) if self.sizes}
            if len(self._catalogues) > _CATALOGUES_KEPT:
                self._catalogues.clear()
            self._catalogues[epoch] = FileCatalogue(column, popularity, sizes)
        return self._catalogues[epoch]

    @cached_property
    def _catalogues(self) -> dict[int, FileCatalogue]:
        return {}


class ScenarioScript:
    """The `ClusterScript` of one of a scenario's clusters. Its K users are in order of id."""

    def __init__(self, requests: ScenarioRequests, cluster: int) -> None:
        loaded, scenario = requests.loaded, requests.loaded.scenario
        self._requests, self._cluster = requests, cluster
        self._attendance = Attendance(loaded, cluster)
        members = sorted(self._attendance.enrolment.members, key=lambda member: member.user)
        self._users = [member.user for member in members]
        self._limits = {member.user: own_limits(member, loaded.sizing) for member in members}
        self._logged = requests.logged and requests.logged.clusters[cluster]
        links = requests.links[cluster] if requests.links else link_matrix(members, scenario)
        self._links = scenario.link_probability if links is None else links
        self._stream_key = scenario.seed, loaded.name(cluster)
        self._reach_random = random_stream(*self._stream_key, "reach")
        self._present: set[str] = set()
        self._drawn = 0
        """How many requests have been drawn, which is their clock."""
        segments = loaded.segments
        capacity = segments.sizing.capacity if segments else scenario.cache_size
        slots = capacity / segments.mean_size if segments else capacity
        self.terms = CacheTerms(
            capacity=capacity,
            slots=requests.logged.slots if requests.logged else slots,
            upload_limit=loaded.upload_limit,
            has_sizes=bool(segments),
            prefetch_price=scenario.prefetch_price,
            transfer_price=scenario.transfer_price,
            seed=scenario.seed,
            cluster=loaded.name(cluster),
        )

    def after(self, epoch: int, caches: Mapping[str, bytes] | None) -> ScriptedEpoch:
        attendance = self._attendance
        attendance.advance()
        at_start = set(attendance.present)
        planned_for = self._flags(attendance.present & attendance.active)
        attendance.advance()
        self._present = set(attendance.present)
        logged = self._logged.pasts if self._logged and epoch == 1 else {}
        pasts = {
            user: logged.get(user, DevicePast())._replace(limits=limits)
            for user, limits in self._limits.items()
        }

        rows, asking = self._preferences(epoch), self._flags(self._present & attendance.active)
        if self._logged:
            expected = self._logged.stretches[epoch - 1].expected
            requests = self._real_requests(epoch, asking)
        else:
            expected = np.full(len(rows), float(self._requests.loaded.scenario.requests))
            requests = self._drawn_requests(epoch, rows, asking)
        plan = self._agreed(epoch, caches, rows, expected * planned_for) if caches else None
        random = random_stream(*self._stream_key, "plan reach", epoch)
        reach = dict(zip(self._users, self._reach(np.arange(len(rows)), random), strict=True))
        return ScriptedEpoch(sorted(self._present), at_start, pasts, plan, reach, requests)

    def _flags(self, users: Collection[str]) -> Flags:
        return np.array([user in users for user in self._users])

    def _preferences(self, epoch: int) -> Floats:
        """(K, M) the users' preferences. One without a history has the popularity."""
        source, is_known = (
            self._requests.source,
            self._flags(self._attendance.enrolment.with_history),
        )
        rows = np.tile(source.popularity(epoch), (len(self._users), 1))
        rows[is_known] = source.preferences(
            self._cluster, [*compress(self._users, is_known)], epoch
        )
        return rows

    def _agreed(
        self, epoch: int, caches: Mapping[str, bytes], rows: Floats, expected: Floats
    ) -> AgreedPlan:
        """A committed plan in whole files, with the requests that it expects."""
        requests, is_member = self._requests, self._flags(caches)
        rows, expected, links = rows[is_member], expected[is_member], self._links
        if isinstance(links, np.ndarray):
            links = links[np.ix_(is_member, is_member)]
        if segments := requests.loaded.segments:
            planned = stacked_caches(caches.values())
            demand = sum_in_reach(links, rows * expected[:, None])
            rooms = [self.terms.with_limits(self._limits[user]).capacity * SLACK for user in caches]
            held = whole_files(planned, segments, requests.size, demand, rooms)
        else:
            held = list(map(cached_files, caches.values()))
        files, catalogue = requests.source.files, requests.catalogue(epoch)
        # A solver may fill a spare slot with a file that only a later epoch knows.
        named = ([files[each] for each in own if files[each] in catalogue.column] for own in held)
        return AgreedPlan(dict(zip(caches, named, strict=True)), rows, expected, links, catalogue)

    def _reach(
        self, askers: Indices, random: np.random.Generator, is_met: Flags | None = None
    ) -> list[Reach]:
        """Whom each asker reaches among those present: by a trace's `is_met`, or else by a draw."""
        if is_met is None:
            is_met = draw_links(askers, len(self._users), self._links, random)
        return named_reach(is_met & self._flags(self._present), self._users)

    def _real_requests(self, epoch: int, asking: Flags) -> Iterator[list[FileRequest]]:
        assert self._logged
        stretch = self._logged.stretches[epoch - 1]
        played, step = np.flatnonzero(asking[stretch.askers]), _DRAWS_AT_ONCE // len(asking)
        for part in (played[first : first + step] for first in range(0, len(played), step)):
            is_met = None if stretch.is_met is None else stretch.is_met[part]
            files = [stretch.files[place] for place in part.tolist()]
            details = stretch.times[part], stretch.popularity[part], is_met
            yield self._batch(stretch.askers[part], files, *details)

    def _drawn_requests(
        self, epoch: int, rows: Floats, asking: Flags
    ) -> Iterator[list[FileRequest]]:
        """Let each asking user draw its requests from its preferences, in a random order."""
        source, left = self._requests.source, self._requests.loaded.scenario.requests
        random, askers = random_stream(*self._stream_key, "requests", epoch), np.flatnonzero(asking)
        ends, popularity = rows[askers].cumsum(axis=1), np.append(source.popularity(epoch), 0.0)
        names = [*source.files, ""]
        while len(askers) and left:
            each = min(left, max(1, _DRAWS_AT_ONCE // len(asking) ** 2))
            left, order = left - each, random.permutation(each * len(askers))
            drawn = np.concatenate([row.searchsorted(random.random(each), "right") for row in ends])
            numbers = np.arange(self._drawn, self._drawn + len(order))
            self._drawn += len(order)
            files = [
                names[file] or _UNLISTED.format(number)
                for file, number in zip(drawn[order].tolist(), numbers.tolist(), strict=True)
            ]
            shares = popularity[drawn[order]].clip(max=1.0)
            yield self._batch(askers.repeat(each)[order], files, numbers.astype(np.float64), shares)

    def _batch(
        self,
        askers: Indices,
        files: Sequence[str],
        times: Floats,
        popularity: Floats,
        is_met: Flags | None = None,
    ) -> list[FileRequest]:
        users = map(self._users.__getitem__, askers.tolist())
        reach = self._reach(askers, self._reach_random, is_met)
        segments = self._requests.loaded.segments
        usual = repeat(segments.mean_size if segments else 1.0)
        sizes = map(self._requests.sizes.get, files, usual)
        return list(
            map(FileRequest, users, files, times.tolist(), reach, sizes, popularity.tolist())
        )
