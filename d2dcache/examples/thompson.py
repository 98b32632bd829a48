"""A cache policy of your own that learns: Thompson sampling.

Try it with: d2dcache run --log views.csv --policy thompson.py:Thompson    (or with backtest)
"""

from collections import Counter


class Thompson:
    """A full cache guesses how often each file is asked for, and drops the lowest guess."""

    def __init__(self, device):
        self.device = device
        self.asked = Counter(device.history())

    def on_query(self, query):  # A neighbour has asked for a file.
        self.asked[query.file] += 1

    def on_request(self, request):
        device = self.device
        self.asked[request.file] += 1
        if request.holder is None:  # No cache in reach had it, so the base station sent it.
            device.keep(request.file)
        while device.room() < 0:
            files = device.cache()
            guesses = device.random.gamma([1 + self.asked[file] for file in files])
            device.drop(files[guesses.argmin()])
