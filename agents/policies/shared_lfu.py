"""The rule `shared-lfu`."""

from d2dcache.agents.policies.shared_lru import SharedLru


class SharedLfu(SharedLru):
    """Keeps only what no cache in reach had, and drops the least popular file."""

    def victim(self) -> str:
        return min(self.files, key=self.device.popularity)
