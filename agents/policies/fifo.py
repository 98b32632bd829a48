"""The rule `fifo`."""

from d2dcache.agents.policies.lru import Lru


class Fifo(Lru):
    """Keeps every file that its user asks for, and drops the one that it has held longest."""

    def use(self, file: str) -> None:
        pass
