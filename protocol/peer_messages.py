"""What devices say to each other to serve requests. The base station hears none of it.

Files are named by their ids, and not by their places in the library, because a user may ask for any
file. `user` is always the sender.
"""

from typing import Annotated

from msgspec import Meta, Struct

from d2dcache.planner.problem import MAX_USERS

MOST_LISTED_FILES = MAX_USERS
"""The most files in one Inventory, since wire.py decodes no array longer than `MAX_USERS`. A larger
cache is announced in several parts."""

Share = Annotated[float, Meta(ge=0, le=1)]
Size = Annotated[float, Meta(ge=0)]


class _FromDevice(Struct, frozen=True, forbid_unknown_fields=True, tag_field="kind", tag=str.lower):
    user: str


class Query(_FromDevice, frozen=True, omit_defaults=True):
    """Who holds this file? It goes to everyone in reach, and only holders answer."""

    file: str
    repeated: Share = 0.0
    expected: Share = 0.0
    """Version 1 allows a sender `repeated` and `expected`. Ours neither send nor read them."""


class Answer(_FromDevice, frozen=True):
    """I hold the file of your query."""

    file: str


class Fetch(_FromDevice, frozen=True):
    """Send me this file. It goes to one holder who has answered."""

    file: str


class Transfer(_FromDevice, frozen=True):
    """Here is the file. It stands for the file's bytes, in reply to a fetch or to a bid."""

    file: str
    size: Size
    popularity: Share
    """The file's share of all users' recent requests, as the sender last heard it."""


class Offer(_FromDevice, frozen=True):
    """I have no room for this file; who wants it? It goes to everyone in reach."""

    file: str
    size: Size
    popularity: Share
    value: Size
    """The downloads that a copy nearby would save for each request, as the sender sees it."""


class Bid(_FromDevice, frozen=True):
    """I would take the file of your offer, and expect to gain this much by it."""

    file: str
    gain: float
    """The offered file's value less that of the files it would displace, each times its size."""


class Inventory(_FromDevice, frozen=True):
    """I hold these files. It goes to everyone in reach, after each plan and before prefetching."""

    files: tuple[str, ...]


PeerMessage = Query | Answer | Fetch | Transfer | Offer | Bid | Inventory
