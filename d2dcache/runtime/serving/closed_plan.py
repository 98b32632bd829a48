"""The part of an epoch's outcome that a radio needs. Stations make it, so it imports little."""

from collections.abc import Mapping
from typing import NamedTuple

from ...coordinator.history import EpochOutcome


class ClosedPlan(NamedTuple):
    """What an epoch has left for the devices to follow."""

    caches: Mapping[str, bytes] | None
    """The plan that it committed, or None if it failed."""
    not_installed: tuple[str, ...] = ()
    """The members whose agents did not confirm that plan, so that their caches do not get it."""

    @classmethod
    def of(cls, outcome: EpochOutcome) -> "ClosedPlan":
        behind = [each.user for each in outcome.incidents if each.event == "not-installed"]
        return cls(outcome.caches if outcome.committed else None, tuple(behind))
