"""Digests. Every variable-length part is delimited, so no two inputs share a preimage."""

import struct
from collections.abc import Iterable
from hashlib import sha256

from msgspec.msgpack import Decoder, encode
from xxhash import xxh3_128_digest

from .messages import Row, Terms

_row_header = struct.Struct("<QQ?d").pack
_decode_terms = Decoder(Terms).decode


def digest_of(*parts: object) -> bytes:
    return sha256(encode(parts)).digest()


def plan_digest(users: Iterable[str], plan: bytes) -> bytes:
    """`plan` is the members' caches, joined in the order of `users`."""
    return digest_of(list(users), plan)


def row_digest(row: Row) -> bytes:
    """Not SHA-256, which would cost each agent a third of a solve.

    Rows come from the trusted coordinator, so only accidents need catching. What agents could
    lie about, their plans, is under SHA-256.
    """
    user, profile = row.user.encode(), row.profile
    header = _row_header(len(user), row.sequence, profile.active, profile.weight)
    return xxh3_128_digest(header + user + profile.preferences)


def terms_digest(terms: Terms) -> bytes:
    # Decoding turns an integer in a float field into a float; hash the terms as they would arrive.
    return digest_of(_decode_terms(encode(terms)))
