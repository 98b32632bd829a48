"""What has been sent for some requests under one policy. Every job counts in this one way."""

from collections import Counter
from typing import NamedTuple

from msgspec import Struct, structs


class Prices(NamedTuple):
    """What a prefetch and a transfer cost, where a download after a miss costs 1."""

    prefetch: float = 0.1
    transfer: float = 0.05


Amount = int | float
"""A number of files or, where files have sizes, their total size."""


class TrafficTotals(Struct, kw_only=True):
    """The sums over some requests and plans."""

    requests: int = 0
    asked: Amount = 0
    """The files that were asked for. Without sizes, this is `requests`."""
    own_hits: Amount = 0
    neighbour_hits: Amount = 0
    transfers: Amount = 0
    """Files sent between devices: neighbours' hits, and passes."""
    prefetches: Amount = 0
    downloads: Amount = 0
    """All that the base station sent: misses and prefetches."""
    messages: int = 0
    """Messages between devices. One to everyone in reach counts once."""
    message_bytes: int = 0
    """The length of those messages. Only live runs count it."""
    uploads: dict[str, Amount] = {}
    """The transfers that each user's device sent. A device that sent none is left out."""

    def add_transfer(self, sender: str, size: float) -> None:
        self.transfers += size
        self.uploads[sender] = self.uploads.get(sender, 0) + size

    def __add__(self, other: "TrafficTotals") -> "TrafficTotals":
        ours, theirs = structs.asdict(self), structs.asdict(other)
        uploads = Counter(ours.pop("uploads"))
        uploads.update(other.uploads)
        sums = {key: ours[key] + theirs[key] for key in ours}
        return TrafficTotals(**sums, uploads=dict(sorted(uploads.items())))

    def in_whole_files(self) -> "TrafficTotals":
        """The same totals with integers, for files that have no sizes."""
        sums = structs.asdict(self)
        uploads = {user: round(files) for user, files in sorted(sums.pop("uploads").items())}
        return TrafficTotals(**{key: round(sums[key]) for key in sums}, uploads=uploads)

    def cost(self, prices: Prices) -> float:
        """The misses, plus the prefetches and the transfers at their prices."""
        misses = self.downloads - self.prefetches
        return misses + prices.prefetch * self.prefetches + prices.transfer * self.transfers
