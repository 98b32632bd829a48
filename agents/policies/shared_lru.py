"""The rule `shared-lru`."""

from d2dcache.agents.policies.lru import Lru
from d2dcache.agents.policy import ServedRequest
from d2dcache.protocol.peer_messages import Fetch


class SharedLru(Lru):
    """Keeps only what no cache in reach had. Serving a neighbour counts as a use of the file."""

    def on_request(self, request: ServedRequest) -> None:
        if request.holder is None:
            self.on_miss(request.file)
        elif request.holder == request.user:
            self.use(request.file)

    def on_miss(self, file: str) -> None:
        self.store(file)

    def on_served(self, fetch: Fetch) -> None:
        self.use(fetch.file)
