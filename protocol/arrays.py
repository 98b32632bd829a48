"""Conversions between the protocol's bytes and the planner's arrays, with checks of the bytes."""

import struct
from collections.abc import Collection, Iterable, Sequence

import numpy as np

from d2dcache.planner import Problem, Settings
from d2dcache.planner.arrays import EMPTY, Caches, Floats
from d2dcache.planner.problem import require_few_copies, require_size, with_own_sizes
from d2dcache.planner.solvers import SOLVER_VERSION
from d2dcache.protocol.digests import digest_of
from d2dcache.protocol.messages import MAX_MAGNITUDE, LinkTable, Profile, Terms
from d2dcache.protocol.state import SharedState
from d2dcache.protocol.wire import ProtocolError

_FLOAT = np.dtype("<f8")
_INDEX = np.dtype("<i4")
_BYTE_OF_EMPTY = b"\xff"
_BITS_OF_ONE = np.float64(1).view(np.uint64)

MAX_ID_BYTES = 1_000

_last_joined: tuple[list[bytes], int, bytes] = [], 0, b""
"""The rows and the number of files that `_matrix` last got, and the bytes that it made of them."""


def pack_floats(values: Floats) -> bytes:
    return values.astype(_FLOAT, copy=False).tobytes()


def pack_caches(caches: Caches) -> bytes:
    return caches.astype(_INDEX, copy=False).tobytes()


def unpack_caches(plan: bytes, cache_size: int) -> Caches:
    return np.frombuffer(plan, _INDEX).reshape(-1, cache_size)


def stacked_caches(caches: Collection[bytes], least_slots: int = 1) -> Caches:
    """Some users' caches as the rows of one array. Unused slots make them equally long."""
    longest = max(_INDEX.itemsize * least_slots, *map(len, caches))
    rows = [cache.rjust(longest, _BYTE_OF_EMPTY) for cache in caches]
    return unpack_caches(b"".join(rows), longest // _INDEX.itemsize)


def cached_files(cache: bytes) -> list[int]:
    """The file indices in one user's cache."""
    return [file for file in struct.unpack(f"<{len(cache) // 4}i", cache) if file != EMPTY]


def is_cache(cache: bytes, state: SharedState, user: str) -> bool:
    """Whether the bytes can be a member's part of the plan for a state."""
    is_whole = len(cache) == _INDEX.itemsize * state.cache_size
    return is_whole and fits_cache(cache, state.slots[user], state.terms.files)


def fits_cache(cache: bytes, slots: int, files: int) -> bool:
    """Whether the bytes list at most `slots` of a library's files, in rising order."""
    if len(cache) % _INDEX.itemsize or len(cache) > _INDEX.itemsize * files:
        return False
    bounded = [EMPTY, *cached_files(cache), files]
    return len(bounded) - 2 <= slots and bounded == sorted({*bounded})


def terms_of(settings: Settings, files: Sequence[str]) -> Terms:
    """The terms of a cluster with one link probability, for the library of these sorted ids."""
    return Terms(
        rules=settings.rules,
        solver_version=SOLVER_VERSION,
        files=len(files),
        library_digest=digest_of(list(files)),
        links=settings.link_probability,
    )


def check_profile(user: str, profile: Profile, terms: Terms) -> None:
    """Raise a ProtocolError if no plan could be made with this member."""
    if len(user.encode()) > MAX_ID_BYTES:
        raise ProtocolError(f"its id is longer than {MAX_ID_BYTES:,} bytes")
    if not 0 <= profile.weight <= MAX_MAGNITUDE:
        raise ProtocolError(f"its weight is {profile.weight}, not between 0 and {MAX_MAGNITUDE}")
    if isinstance(terms.links, LinkTable) and user not in terms.links.users:
        raise ProtocolError("the cluster has no link probabilities for it")
    if profile.active or profile.preferences:
        row = _probabilities("its preferences", profile.preferences, terms.files)
        if row.sum() > 1 + 1e-6:
            raise ProtocolError("its preferences sum to more than 1")


def require_room(newest: Profile, others: Iterable[Profile], users: int, terms: Terms) -> None:
    """Raise an InputError if so many users cannot be planned for, given the newest profile."""
    require_size(users, terms.files, terms.rules.cache_size if newest.own_size is None else 0)
    if terms.rules.solver == "optimal":
        require_few_copies(users, max(1, *map(terms.slots_of, (newest, *others))))


def problem_of(state: SharedState) -> Problem:
    """The planning problem that a state stands for. Raises ProtocolError or InputError if none."""
    terms, rows, active, weights, own_sizes = state.terms, [], [], [], []
    for member in state.members.values():
        profile = member.profile
        rows.append(profile.preferences)
        active.append(profile.active)
        weights.append(profile.weight)
        own_sizes.append(profile.own_size)
    rules, sizes = with_own_sizes(terms.rules, own_sizes, terms.files)
    if not all(0 <= weight <= MAX_MAGNITUDE for weight in set(weights)):
        raise ProtocolError(f"a weight is not between 0 and {MAX_MAGNITUDE}")
    return Problem(
        rules=rules,
        preferences=_matrix(rows, terms.files),
        active=np.array(active),
        weights=np.array(weights, dtype=np.float64),
        links=_links(state),
        previous=held_caches(state) if terms.rules.refill_cost else None,
        popularity=(
            _probabilities("popularity", state.popularity, terms.files)
            if state.popularity
            else None
        ),
        cache_sizes=sizes,
    )


def _matrix(rows: list[bytes], files: int) -> Floats:
    """A read-only view of the rows, joined. Agents in one process share these input bytes."""
    global _last_joined
    last_rows, last_files, joined = _last_joined
    if rows != last_rows or files != last_files:
        nothing = bytes(_FLOAT.itemsize * files)
        joined = b"".join([row or nothing for row in rows])
        _probabilities("preferences", joined, len(rows) * files)
        _last_joined = rows, files, joined
    return np.ndarray((len(rows), files), _FLOAT, joined)


def held_caches(state: SharedState) -> Caches:
    """The caches that the members hold, a row each, of S slots or as many more as it takes."""
    if not any(len(cache) % _INDEX.itemsize for cache in state.held.values()):
        caches = stacked_caches(state.held.values(), state.cache_size)
        if caches.min() >= EMPTY and caches.max() < state.terms.files:
            return caches
    raise ProtocolError("the last committed plan does not fit the library")


def _links(state: SharedState) -> float | Floats:
    links = state.terms.links
    if not isinstance(links, LinkTable):
        if not 0 <= links <= 1:
            raise ProtocolError(f"the link probability is {links}")
        return float(links)
    size = len(links.users)
    position = {user: index for index, user in enumerate(links.users)}
    if not position.keys() >= state.members.keys():
        raise ProtocolError("a member has no link probabilities")
    members = [position[user] for user in state.users]
    matrix = _probabilities("links", links.matrix, size * size).reshape(size, size)
    return matrix[np.ix_(members, members)]


def _probabilities(what: str, packed: bytes, count: int) -> Floats:
    """Unpack `count` probabilities, or raise a ProtocolError that calls them `what`."""
    if len(packed) != _FLOAT.itemsize * count:
        raise ProtocolError(f"{what} should be {count} numbers, not {len(packed)} bytes")
    values = np.frombuffer(packed, _FLOAT)
    # Read as integers, the floats from +0 to 1 are the smallest, so one pass usually suffices.
    is_in_range = values.view("<u8").max() <= _BITS_OF_ONE
    if not (is_in_range or (values.min() >= 0 and values.max() <= 1)):
        raise ProtocolError(f"{what} are not all between 0 and 1")
    return values
