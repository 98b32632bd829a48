"""The rule `lfu`."""

from collections import Counter

from d2dcache.agents.policies.lru import Lru
from d2dcache.agents.policy import PolicyDevice, ServedRequest


class Lfu(Lru):
    """Keeps every file that its user asks for, and drops the one asked for least often."""

    def __init__(self, device: PolicyDevice) -> None:
        super().__init__(device)
        self.asked = Counter(device.history())

    def on_request(self, request: ServedRequest) -> None:
        self.asked[request.file] += 1
        super().on_request(request)

    def victim(self) -> str:
        return min(self.files, key=self.asked.__getitem__)
