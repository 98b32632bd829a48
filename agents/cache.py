"""How any device meets a request, whatever it chooses to keep. There is no I/O here.

1. It looks in its own cache.
2. It sends a Query to everyone in reach, and each holder of the file sends an Answer.
3. It sends a Fetch to the first of those by id, who sends the file in a Transfer. If no Transfer
   comes, it tries the next.
4. If no neighbour has sent the file, it downloads it from the base station.

Work of several steps is a generator. It yields what the device wants to send or download, and is
resumed with what came back. The radio (radio.py) drives it, in the replay and in live runs alike.
"""

from collections.abc import Callable, Collection, Generator
from typing import Any, NamedTuple, TypeVar

from d2dcache.protocol.peer_messages import Answer, Fetch, PeerMessage, Query, Transfer


class Send(NamedTuple):
    """A step that sends a message. The device is resumed with the list of replies."""

    message: PeerMessage
    to: str | None = None
    """One neighbour, or with None everyone in reach."""


class Download(NamedTuple):
    """A step that gets a file from the base station. The device is resumed with `FileFacts`."""

    file: str
    is_prefetch: bool = False


class FileFacts(NamedTuple):
    """What the base station says about a file that it sends."""

    size: float
    popularity: float
    """The file's share of all users' recent requests."""


Result = TypeVar("Result")
Steps = Generator[Send | Download, Any, Result]


def fetch_from_neighbours(query: Query) -> Steps[tuple[Transfer | None, int]]:
    """Steps 2 and 3. Returns the transfer if one came, and the number of holders who answered."""
    answers = yield Send(query)
    for holder in sorted(answer.user for answer in answers):
        for transfer in (yield Send(Fetch(query.user, query.file), holder)):
            return transfer, len(answers)
    return None, 0


class PlannedCache:
    """A cache that holds the device's part of the committed plan. No request changes it."""

    def __init__(self, user: str, planned_files: Callable[[], Collection[str]]) -> None:
        self.user = user
        self._planned_files = planned_files

    @property
    def files(self) -> Collection[str]:
        return self._planned_files()

    def request(self, file: str) -> Steps[str | None]:
        """Get a file for the user. Returns who held it, or None if the base station sent it."""
        if file in self.files:
            return self.user
        transfer, _ = yield from fetch_from_neighbours(Query(self.user, file))
        if transfer:
            return transfer.user
        yield Download(file)
        return None

    def receive(self, message: PeerMessage) -> PeerMessage | None:
        """Hear a neighbour's message. Returns the reply, if there is one."""
        match message:
            case Query() if message.file in self.files:
                return Answer(self.user, message.file)
            case Fetch() if message.file in self.files:
                return Transfer(self.user, message.file, 1.0, 0.0)
        return None
