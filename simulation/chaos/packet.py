"""A message on its way over the simulated network."""

from msgspec import Struct

from ...protocol import Message

COORDINATOR = "coordinator"


class Packet(Struct, frozen=True):
    sender: str
    receiver: str
    payload: bytes
    """All that the receiver gets."""
    message: Message
    """For the trace and the checker."""
    is_damaged: bool = False
    is_foreign: bool = False
    """Whether its sender runs another protocol or solver version."""
