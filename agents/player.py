"""The player: it leads one cluster's devices through plans and requests, and counts the traffic.

After a plan, every device adopts its part, then their announcements go out, and then each may
prefetch. A request goes like this:

1. The asker looks in its own cache.
2. It sends a Query to everyone in reach, and each holder of the file sends an Answer, unless it is
   at its upload limit.
3. It sends a Fetch to the first of those by id, who sends the file in a Transfer. If no Transfer
   comes, it tries the next.
4. If no neighbour has sent the file, the base station does.
5. The asker's policy hears the outcome, and whatever that sends is delivered.

The player knows no cache and decides nothing. It yields its calls to devices as `Steps`, which a
`CacheGroup` carries out in this process, or a radio across processes.
"""

from collections.abc import Iterable, Mapping
from operator import attrgetter

from d2dcache.agents.cache import (
    AwaitsAnnouncements,
    DeviceCache,
    FileRequest,
    Outbox,
    Pass,
    Prefetch,
)
from d2dcache.agents.cache_group import CacheGroup, Result, Steps
from d2dcache.agents.device_plan import DevicePlan
from d2dcache.agents.reach import Reach
from d2dcache.agents.totals import TrafficTotals
from d2dcache.protocol import encode
from d2dcache.protocol.peer_messages import Fetch, Inventory, Offer, PeerMessage, Query, Transfer

Holders = list[str | None]
"""For each request, the user whose cache met it, or None if the base station did."""


def follow_plan(
    parts: Mapping[str, DevicePlan], reach: Mapping[str, Reach], totals: TrafficTotals
) -> Steps[list[str]]:
    """Give each of these users' devices its part of a plan. Returns those that did not answer."""
    outboxes = yield DeviceCache.adopt, {user: (parts[user], reach[user]) for user in parts}, ()
    for user, outbox in outboxes.items():
        yield from _deliver(outbox, reach[user], totals)
    waiting = [user for user, outbox in outboxes.items() if AwaitsAnnouncements() in outbox]
    later = yield DeviceCache.end_announcements, dict.fromkeys(waiting, ()), ()
    for user, outbox in later.items():
        yield from _deliver(outbox, reach[user], totals)
    silent = (parts.keys() - outboxes.keys()) | (set(waiting) - later.keys())
    return [user for user in parts if user in silent]


def serve(requests: Iterable[FileRequest], totals: TrafficTotals) -> Steps[Holders]:
    """Meet these requests in turn. The base station serves a user whose own device is silent."""
    ask, send_file, receive = DeviceCache.ask, DeviceCache.send_file, DeviceCache.receive
    hear_query, uploads = CacheGroup.hear_query, totals.uploads
    holders: Holders = []
    for request in requests:
        user, size, holder = request.user, request.size, None
        reply = yield ask, user, (request,)
        if type(reply) is Query:
            answers, transfer = (yield hear_query, request.reach, (reply,)), None
            totals.messages += 1 + len(answers)
            for answer in answers:
                transfer = yield send_file, answer.user, (Fetch(user, request.file),)
                totals.messages += 2 if transfer else 1
                if transfer:
                    holder = answer.user
                    totals.neighbour_hits += size
                    totals.transfers += size
                    uploads[holder] = uploads.get(holder, 0) + size
                    break
            reply = yield receive, user, (request, transfer, len(answers))
        elif reply is not None:
            holder = user
            totals.own_hits += size
        if holder is None:
            totals.downloads += size
        totals.asked += size
        holders.append(holder)
        if reply:
            yield from _deliver(reply, request.reach, totals)
    totals.requests += len(holders)
    return holders


def _deliver(outbox: Outbox, reach: Reach, totals: TrafficTotals) -> Steps[None]:
    """Carry out what a device has sent, with these neighbours in its reach."""
    for sent in outbox:
        match sent:
            case Offer():
                bids = yield CacheGroup.hear_offer, reach, (sent,)
                totals.messages += 1 + len(bids)
                if bids and (yield DeviceCache.count_upload, sent.user, (sent.size,)):
                    transfer = Transfer(sent.user, sent.file, sent.size, sent.popularity)
                    yield from _pass(max(bids, key=attrgetter("gain")).user, transfer, totals)
            case Prefetch(size):
                totals.prefetches += size
                totals.downloads += size
            case Pass(taker, transfer):
                yield from _pass(taker, transfer, totals)
            case Inventory():
                totals.messages += 1
                yield CacheGroup.hear_inventory, reach, (sent,)


def _pass(taker: str, transfer: Transfer, totals: TrafficTotals) -> Steps[None]:
    totals.messages += 1
    totals.add_transfer(transfer.user, transfer.size)
    yield DeviceCache.take, taker, (transfer,)


def counting_bytes(steps: Steps[Result], totals: TrafficTotals) -> Steps[Result]:
    """The same steps, with the encoded length of every message added to the totals."""
    reply = None
    while True:
        try:
            step = steps.send(reply)
        except StopIteration as end:
            result: Result = end.value
            return result
        reply = yield step
        if (arguments := step[2]) and isinstance(arguments[0], PeerMessage):
            messages = [arguments[0], *(reply if isinstance(reply, list) else [reply])]
            totals.message_bytes += sum(
                len(encode(each)) for each in messages if isinstance(each, PeerMessage)
            )
