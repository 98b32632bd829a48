"""The rule `hashed-lru`."""

from functools import lru_cache

from xxhash import xxh3_64_intdigest

from d2dcache.agents.policies.shared_lru import SharedLru
from d2dcache.protocol.peer_messages import Transfer

_PRIME = 2**31 - 1


class HashedLru(SharedLru):
    """Gives a missed file to the device in reach with the highest hash of its user and the file."""

    def on_miss(self, file: str) -> None:
        device, number = self.device, _number(file)
        nearby = sorted([device.user, *device.neighbours()])
        taker = max(nearby, key=lambda user: _number(user) * number % _PRIME)
        if taker == device.user:
            self.store(file)
        elif device.size(file) <= max(device.capacity, device.usual_capacity):
            device.pass_file(taker, file)

    def on_passed(self, transfer: Transfer) -> None:
        if transfer.file not in self.files:
            self.store(transfer.file)


@lru_cache(maxsize=4096)
def _number(name: str) -> int:
    """A number from 1 to the prime for an id. A pair's hash is their product, modulo the prime."""
    return 1 + xxh3_64_intdigest(name.encode(errors="surrogatepass")) % (_PRIME - 1)
