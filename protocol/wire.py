"""The encoding of messages as bytes, and their decoding within size limits.

A *frame* is a msgpack map with `version`, `kind` and the message's fields, followed by the map's
XXH3-64 checksum, big-endian. The frame and an agent's `user` key stay the same in every version, so
that an agent of any other version can be refused by name.
"""

from collections.abc import Callable
from typing import get_args

import msgpack
import msgspec
from xxhash import xxh3_64_digest

from d2dcache.planner.problem import MAX_USERS
from d2dcache.protocol.messages import Message

PROTOCOL_VERSION = 1
MAX_MESSAGE_BYTES = 128 * 2**20
MAX_CONTAINERS = 2 * MAX_USERS + 32
"""The most maps and arrays that one message may hold. They need a limit of their own, because each
takes one byte to send but some sixty bytes of memory once decoded."""
_CHECKSUM_BYTES = 8
_VERSION_FIELD = msgpack.packb({"version": PROTOCOL_VERSION})[1:]
"""The key `version` and its value as msgpack, without the header of a map."""
_encoder = msgspec.msgpack.Encoder()
# The class of each kind. msgspec caches its analysis of a class, but would repeat that of a union.
_KINDS: dict[str, type[Message]] = {kind.__struct_config__.tag: kind for kind in get_args(Message)}


class _Heading(msgspec.Struct, gc=False):
    kind: str


_heading_decoder = msgspec.msgpack.Decoder(_Heading)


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
    """Frame any fields, valid or not, such as those of a message of another version."""
    body: bytes = msgpack.packb(fields)
    return body + xxh3_64_digest(body)


def decode(payload: bytes) -> Message:
    """Decode a frame. Whatever the bytes are, it returns a message or raises ProtocolError."""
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


def kind_of(payload: bytes) -> str:
    """The kind of message that a frame claims to be. It is quick, since it checks nothing else."""
    try:
        kind = _heading_decoder.decode(memoryview(payload)[:-_CHECKSUM_BYTES]).kind
    except (msgspec.DecodeError, ValueError, RecursionError):
        kind = ""
    return kind if kind in _KINDS else "unreadable bytes"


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
    """A msgpack hook that raises ValueError once it has seen more than MAX_CONTAINERS."""
    containers = 0

    def count(container: object) -> object:
        nonlocal containers
        containers += 1
        if containers > MAX_CONTAINERS:
            raise ValueError(f"more than {MAX_CONTAINERS:,} maps and arrays")
        return container

    return count
