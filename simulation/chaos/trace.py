"""What happens in a run, in words."""

from typing import Any, NamedTuple

from msgspec import Struct
from msgspec.structs import asdict

from ...protocol import Message, Profile
from ...protocol.arrays import cached_files
from ...protocol.host_requests import Installed
from ...protocol.messages import Delta
from .clock import ROUND

STATION = "station"
_FIELDS_LEFT_OUT = {"solver_version", "terms", "popularity"}


class Packet(NamedTuple):
    """A message on its way."""

    sender: str
    receiver: str
    payload: bytes
    message: Message | None
    """None if damaged."""
    is_foreign: bool = False
    """Whether it is in another version of the protocol."""


def line(time: int, cluster: str, *parts: object) -> str:
    """It begins with the time in rounds."""
    return f"{time / ROUND:6.2f} {cluster:<9} {' '.join(map(_words, parts))}"


def _words(part: object) -> str:
    match part:
        case Packet():
            return f"{part.sender} -> {part.receiver}  {_words(part.message or 'damaged bytes')}"
        case Profile():
            return "active" if part.active else "inactive"
        case Delta():
            return "changes" if part.base else "whole"
        case Installed():
            return _fields(part._asdict())
        case Struct():
            return f"{type(part).__name__}: {_fields(asdict(part))}"
    return part[:3].hex() if isinstance(part, bytes) else str(part)


def _fields(fields: dict[str, Any]) -> str:
    return ", ".join(
        f"{name} {cached_files(value) if name == 'cache' else _words(value)}"
        for name, value in fields.items()
        if name not in _FIELDS_LEFT_OUT and value not in ("", b"")
    )
