"""The rule `lru`."""

from d2dcache.agents.policy import PolicyDevice, ServedRequest


class Lru:
    """Keeps every file that its user asks for, and drops the one that was used longest ago."""

    def __init__(self, device: PolicyDevice) -> None:
        self.device = device
        self.files = dict.fromkeys(device.cache())
        """The files held, the one used longest ago first."""

    def on_request(self, request: ServedRequest) -> None:
        if request.file in self.files:
            self.use(request.file)
        else:
            self.store(request.file)

    def use(self, file: str) -> None:
        self.files[file] = self.files.pop(file)

    def store(self, file: str) -> None:
        """Keep a file that has just come, after making room, unless it is larger than the cache."""
        device, files = self.device, self.files
        if (size := device.size(file)) <= device.capacity:
            while files and device.room() < size:
                victim = self.victim()
                del files[victim]
                device.drop(victim)
            device.keep(file)
            files[file] = None

    def victim(self) -> str:
        """The file to drop next."""
        return next(iter(self.files))
