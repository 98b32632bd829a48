"""The rule `random`."""

from d2dcache.agents.policies.lru import Lru


class RandomDrop(Lru):
    """Keeps every file that its user asks for, and drops any one."""

    def victim(self) -> str:
        return list(self.files)[int(self.device.random.random() * len(self.files))]
