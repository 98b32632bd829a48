"""The driver's record of the calls that it makes straight to hosts, without a station."""

import itertools
from collections.abc import Iterable
from typing import Any

_tags = itertools.count(-1, -1)
"""The calls' tags.

The whole process shares one series, since a backend may outlive a driver whose calls are open.
"""


class DirectCalls:
    """Matches replies with their callers by tag, and remembers a call only until it ends.

    Tags are negative, unlike those of stations, and none is used twice. So a late reply cannot be
    taken for the reply to anything else.
    """

    def __init__(self) -> None:
        self._awaited: dict[int, tuple[str, dict[str, Any]]] = {}
        """The host that was called under each tag, and where its caller collects the replies."""
        self._overdue: dict[int, str] = {}
        """The host of each call, by tag, that is still open after its caller has given up."""

    def overdue_hosts(self) -> set[str]:
        return set(self._overdue.values())

    def expect(self, hosts: Iterable[str], replies: dict[str, Any]) -> dict[str, int]:
        """Give each host's call a tag. Its reply will be put into `replies`, under the host."""
        tags = {host: next(_tags) for host in hosts}
        self._awaited |= {tag: (host, replies) for host, tag in tags.items()}
        return tags

    def receive(self, tag: int, reply: object) -> None:
        """Hand a reply to its caller, or drop it if nobody waits for it any more."""
        if tag in self._awaited:
            host, replies = self._awaited.pop(tag)
            replies[host] = reply
        else:
            self._overdue.pop(tag, None)

    def give_up(self, tags: Iterable[int]) -> None:
        """Stop waiting for these calls. Those that have not ended are overdue from now on."""
        for tag in tags:
            if tag in self._awaited:
                self._overdue[tag], _ = self._awaited.pop(tag)
