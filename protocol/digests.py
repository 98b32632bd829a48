"""SHA-256 digests. Every variable-length part is delimited, so no two inputs share a preimage."""

import struct
from collections.abc import Iterable
from hashlib import sha256

import msgpack
import msgspec

from .messages import Row, Terms


def digest_of(*parts: object) -> bytes:
    return sha256(msgpack.packb(parts)).digest()


def plan_digest(users: Iterable[str], plan: bytes) -> bytes:
    """`plan` is the members' caches, joined in the order of `users`."""
    return digest_of(list(users), plan)


def row_digest(row: Row) -> bytes:
    user, profile = row.user.encode(), row.profile
    header = struct.pack("<QQ?d", len(user), row.sequence, profile.active, profile.weight)
    digest = sha256(header + user)
    digest.update(profile.preferences)
    return digest.digest()


def terms_digest(terms: Terms) -> bytes:
    # Decoding turns an integer in a float field into a float; hash the terms as they would arrive.
    fields = msgspec.to_builtins(terms, builtin_types=(bytes,))
    decoded = msgspec.convert(fields, Terms, builtin_types=(bytes,))
    return digest_of(msgspec.to_builtins(decoded, builtin_types=(bytes,)))
