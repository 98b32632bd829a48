"""A cache policy of your own that cooperates: forwarding of last copies.

Each cache is an LRU. But a file that nobody else is known to hold is not simply dropped: it is
passed to a random neighbour, where it gets one more chance. This is N-chance forwarding with N = 1,
from Dahlin, Wang, Anderson and Patterson, "Cooperative Caching" (OSDI 1994).

Try it with: d2dcache run --log views.csv --policy n_chance.py:NChance    (or with backtest)
"""


class NChance:
    def __init__(self, device):
        self.device = device
        # For each file held, the oldest first: whether it is to be passed on when it must go.
        self.has_chance = dict.fromkeys(device.cache(), False)

    def on_request(self, request):
        device, file = self.device, request.file
        if device.size(file) > device.capacity:
            return
        device.keep(file)
        # A file from the base station is the only copy in reach. An own hit changes nothing.
        self.has_chance[file] = self.has_chance.pop(file, request.holder is None)
        while device.room() < 0:
            oldest, neighbours = next(iter(self.has_chance)), device.neighbours()
            if self.has_chance.pop(oldest) and neighbours:
                device.pass_file(neighbours[device.random.integers(len(neighbours))], oldest)
            device.drop(oldest)

    def on_served(self, fetch):  # The neighbour who fetched the file now holds it too.
        self.has_chance[fetch.file] = False

    def on_passed(self, transfer):
        """Take a neighbour's file. The files that go for it are not passed on in turn."""
        self.device.keep(transfer.file)
        self.has_chance.setdefault(transfer.file, False)
        while self.device.room() < 0:
            oldest = next(iter(self.has_chance))
            del self.has_chance[oldest]
            self.device.drop(oldest)
