"""What a live cluster's devices have sent since the last plan, checked against their limits."""

import math
from collections import Counter
from collections.abc import Mapping

from ...agents.totals import TrafficTotals
from .policies import require_within_limit


class WatchedUploads:
    """Counts from the totals that the program sees, and so knows nothing of any device's count."""

    def __init__(self) -> None:
        self.sent: Counter[str] = Counter()
        self.is_exact = True
        """Whether the devices must have the same counts. A file that was lost counts only there."""

    def add(self, before: TrafficTotals, after: TrafficTotals, limits: Mapping[str, float]) -> None:
        for user, total in after.uploads.items():
            if added := round(total - before.uploads.get(user, 0)):
                self.sent[user] += added
                require_within_limit(user, self.sent[user], limits[user])

    def available(
        self, held: Mapping[str, list[str]], asker: str, limits: Mapping[str, float]
    ) -> dict[str, list[str]] | None:
        """The files with which each device can meet a request, or None if that is not known."""
        if not self.is_exact and any(0 < limit < math.inf for limit in limits.values()):
            return None
        return {
            user: held[user] * (user == asker or self.sent[user] < limits[user]) for user in held
        }
