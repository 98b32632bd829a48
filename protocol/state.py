"""The shared state: everything that a cluster's plan depends on, its digest, and its deltas."""

from collections.abc import Mapping
from functools import cached_property

from d2dcache.protocol.digests import state_digest, terms_digest
from d2dcache.protocol.messages import Delta, Row, Terms
from d2dcache.protocol.wire import ProtocolError


class SharedState:
    """Everything that one plan of a cluster depends on.

    A state is never changed once made. Its members stand in the canonical order, that of their ids.
    """

    def __init__(
        self,
        terms: Terms,
        members: Mapping[str, Row],
        held: Mapping[str, bytes],
        popularity: bytes,
        earlier: "SharedState | None" = None,
    ) -> None:
        """`earlier` only saves time: if it has the same terms, their digest is taken from it."""
        self.terms = terms
        self.members = dict(sorted(members.items()))
        self.users = tuple(self.members)
        self.held = {user: held.get(user, b"") for user in self.users}
        """Each member's cache in the last committed plan, or what it has brought; else empty."""
        self.popularity = popularity
        """System-wide popularity. Empty unless the solver uses it."""
        self._terms_digest: bytes = (
            earlier._terms_digest if earlier and earlier.terms is terms else terms_digest(terms)
        )
        self.digest = state_digest(
            self._terms_digest, self.members.values(), self.held.values(), popularity
        )

    @classmethod
    def after(cls, base: "SharedState | None", delta: Delta) -> "SharedState":
        """Apply a delta. A whole state needs no base."""
        changed = {row.user: row for row in delta.rows}
        if delta.base is None:
            if delta.terms is None:
                raise ProtocolError("a whole state must carry its terms")
            return cls(delta.terms, changed, delta.held, delta.popularity or b"")
        if base is None or base.digest != delta.base:
            raise ProtocolError("the delta builds on another state")
        members = base.members | changed
        for user in delta.removed:
            members.pop(user, None)
        popularity = base.popularity if delta.popularity is None else delta.popularity
        return cls(base.terms, members, base.held | delta.held, popularity, base)

    def since(self, base: "SharedState | None") -> Delta:
        """What an agent that holds `base`, or nothing, needs to reach this state."""
        members, held, popularity = (base.members, base.held, base.popularity) if base else _NOTHING
        return Delta(
            base=base.digest if base else None,
            terms=None if base else self.terms,
            rows=tuple(new for user, new in self.members.items() if members.get(user) != new),
            removed=tuple(user for user in members if user not in self.members),
            held={user: new for user, new in self.held.items() if held.get(user, b"") != new},
            popularity=None if popularity == self.popularity else self.popularity,
        )

    @cached_property
    def slots(self) -> dict[str, int]:
        """How many files a plan may give each member."""
        return {user: self.terms.slots_of(row.profile) for user, row in self.members.items()}

    @cached_property
    def cache_size(self) -> int:
        """S, the length of every cache in this state's plan: the largest size, and at least 1."""
        return max(1, *self.slots.values())

    def caches(self, plan: bytes) -> dict[str, bytes]:
        """Split a whole plan into each member's cache."""
        size = len(plan) // len(self.users)
        return {user: plan[i * size : (i + 1) * size] for i, user in enumerate(self.users)}


_NOTHING: tuple[dict[str, Row], dict[str, bytes], bytes] = ({}, {}, b"")
