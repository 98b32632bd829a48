"""The policy `plan`."""

from d2dcache.agents.device_plan import DevicePlan
from d2dcache.agents.policy import PolicyDevice, ServedRequest


class FollowPlan:
    """Holds the device's part of each plan, and lets no request change that."""

    def __init__(self, device: PolicyDevice) -> None:
        self.device = device

    def on_plan(self, plan: DevicePlan) -> None:
        for file in sorted(set(self.device.cache()).difference(plan.files)):
            self.device.drop(file)
        for file in plan.files:
            self.device.prefetch(file)

    def on_request(self, request: ServedRequest) -> None:
        pass
