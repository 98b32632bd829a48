"""SHA-256 digests. Every variable-length part is delimited, so no two inputs share a preimage."""

import struct
from collections.abc import Iterable
from hashlib import sha256

from msgspec.msgpack import Decoder, encode

from .messages import Row, Terms

_row_header = struct.Struct("<QQ?d").pack
_decode_terms = Decoder(Terms).decode


def digest_of(*parts: object) -> bytes:
    return sha256(encode(parts)).digest()


def plan_digest(users: Iterable[str], plan: bytes) -> bytes:
    """`plan` is the members' caches, joined in the order of `users`."""
    return digest_of(list(users), plan)


def row_digest(row: Row) -> bytes:
    user, profile = row.user.encode(), row.profile
    header = _row_header(len(user), row.sequence, profile.active, profile.weight)
    return sha256(header + user + profile.preferences).digest()


def terms_digest(terms: Terms) -> bytes:
    # Decoding turns an integer in a float field into a float; hash the terms as they would arrive.
    return digest_of(_decode_terms(encode(terms)))
