"""What agents and coordinator exchange: messages, their msgpack form, and the shared state."""

from .messages import (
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
from .state import SharedState
from .wire import PROTOCOL_VERSION, ProtocolError, decode, encode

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
