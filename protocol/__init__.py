"""What agents, their coordinator and neighbouring devices exchange.

Start at messages.py, which has the messages by which a cluster agrees on a plan. peer_messages.py
has those by which devices serve requests, and wire.py turns either kind into bytes. state.py is the
shared state that a plan depends on, digests.py fingerprints states and plans, and arrays.py turns a
state into the planner's problem. host_requests.py has the batches in which messages travel between
a base station and a host.
"""

from d2dcache.protocol.messages import (
    Ack,
    Commit,
    Hello,
    Message,
    Profile,
    Proposal,
    Refusal,
    Terms,
    Update,
    Vote,
    Welcome,
)
from d2dcache.protocol.state import SharedState
from d2dcache.protocol.wire import PROTOCOL_VERSION, ProtocolError, decode, encode

__all__ = [
    "PROTOCOL_VERSION",
    "Ack",
    "Commit",
    "Hello",
    "Message",
    "Profile",
    "Proposal",
    "ProtocolError",
    "Refusal",
    "SharedState",
    "Terms",
    "Update",
    "Vote",
    "Welcome",
    "decode",
    "encode",
]
