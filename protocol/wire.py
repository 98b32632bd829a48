"""Messages as bytes: a msgpack map with `version` and `kind`, then its XXH3-64, big-endian.

That frame and an agent's `user` key stay the same in every version, so that an agent of any
other version can be refused by name.
"""

from collections.abc import Callable
from typing import get_args

import msgpack
import msgspec
from xxhash import xxh3_64_digest

from ..planner.problem import MAX_USERS
from .messages import Message

PROTOCOL_VERSION = 1
MAX_MESSAGE_BYTES = 128 * 2**20
MAX_CONTAINERS = 2 * MAX_USERS + 32
"""Maps and arrays in one message. Each costs one byte to send, and some sixty to hold."""
_CHECKSUM_BYTES = 8
_VERSION_FIELD = msgpack.packb({"version": PROTOCOL_VERSION})[1:]
_encoder = msgspec.msgpack.Encoder()
# msgspec would analyse the union again for every message; a single class it remembers.
_KINDS: dict[str, type[Message]] = {kind.__struct_config__.tag: kind for kind in get_args(Message)}


class ProtocolError(ValueError):
    """The bytes are no valid message, or a message's parts do not fit together."""


class VersionError(ProtocolError):
    """An intact message of another protocol version."""

    def __init__(self, version: int, user: str | None) -> None:
        super().__init__(f"speaks protocol version {version}, not {PROTOCOL_VERSION}")
        self.user = user


def encode(message: Message) -> bytes:
    body = bytearray()
    _encoder.encode_into(message, body)
    body[0] += 1  # The size of the map, which gets one more key.
    body += _VERSION_FIELD
    body += xxh3_64_digest(body)
    return bytes(body)


def frame(fields: object) -> bytes:
    body: bytes = msgpack.packb(fields)
    return body + xxh3_64_digest(body)


def decode(payload: bytes) -> Message:
    """Any bytes give a message or a ProtocolError."""
    body = _unframe(payload)
    try:
        fields = _unpack(body)
    except (ValueError, OverflowError) as error:
        raise ProtocolError(f"not msgpack within the size limits: {error}") from None
    if not isinstance(fields, dict):
        raise ProtocolError("a message must be a msgpack map")
    version = fields.pop("version", None)
    if type(version) is not int:
        raise ProtocolError("the message has no version")
    if version != PROTOCOL_VERSION:
        user = fields.get("user")
        raise VersionError(version, user if isinstance(user, str) else None)
    kind = fields.get("kind")
    if not (isinstance(kind, str) and kind in _KINDS):
        raise ProtocolError("the message is of no known kind")
    try:
        return msgspec.convert(fields, _KINDS[kind], builtin_types=(bytes,))
    except msgspec.ValidationError as error:
        raise ProtocolError(f"invalid message: {error}") from None


def _unframe(payload: bytes) -> memoryview:
    if len(payload) > MAX_MESSAGE_BYTES:
        raise ProtocolError(f"a message may have at most {MAX_MESSAGE_BYTES:,} bytes")
    body = memoryview(payload)[:-_CHECKSUM_BYTES]
    if xxh3_64_digest(body) != payload[-_CHECKSUM_BYTES:]:
        raise ProtocolError("the message is damaged: its checksum does not match")
    return body


def _unpack(body: memoryview) -> object:
    hook = _container_counter() if len(body) > MAX_CONTAINERS else None
    return msgpack.unpackb(
        body, max_array_len=MAX_USERS, max_map_len=MAX_USERS, list_hook=hook, object_hook=hook
    )


def _container_counter() -> Callable[[object], object]:
    containers = 0

    def count(container: object) -> object:
        nonlocal containers
        containers += 1
        if containers > MAX_CONTAINERS:
            raise ValueError(f"more than {MAX_CONTAINERS:,} maps and arrays")
        return container

    return count
