"""The part of an epoch's outcome that a radio needs. Stations make it, so it imports little."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

from ...coordinator.history import EpochOutcome
from ...protocol.faults import MESSAGE_FAULTS, InjectedFault


class ClosedPlan(NamedTuple):
    """What an epoch has left for the devices to follow."""

    caches: Mapping[str, bytes] | None
    """The plan that it committed, or None if it failed."""
    not_installed: tuple[str, ...] = ()
    """The members whose agents did not confirm that plan, so that their caches do not get it."""
    faults: tuple[InjectedFault, ...] = ()
    """The message faults that struck the epoch's vote, and now strike between the devices."""

    @classmethod
    def of(cls, outcome: EpochOutcome, faults: Iterable[InjectedFault] = ()) -> "ClosedPlan":
        """`faults` are those of the epoch's request. Without a vote, none of them has struck."""
        behind = [each.user for each in outcome.incidents if each.event == "not-installed"]
        struck = {each.event for each in outcome.incidents}.intersection(MESSAGE_FAULTS)
        lasting = tuple(each for each in faults if each.kind in struck and each.seconds)
        return cls(outcome.caches if outcome.committed else None, tuple(behind), lasting)
