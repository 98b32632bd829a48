"""The digests of terms, states and plans.

Each hashes a msgpack array, so that two different inputs never give the same bytes to hash.
"""

from collections.abc import Iterable
from hashlib import sha256

from msgspec import UNSET
from msgspec.msgpack import Decoder, encode
from xxhash import xxh3_128

from d2dcache.protocol.messages import Row, Terms

_decode_terms = Decoder(Terms).decode


def digest_of(*parts: object) -> bytes:
    return sha256(encode(parts)).digest()


def plan_digest(users: Iterable[str], plan: bytes) -> bytes:
    """The digest of a plan, which is the members' caches joined in the order of `users`."""
    return digest_of(list(users), plan)


def state_digest(
    terms_digest: bytes, rows: Iterable[Row], held: Iterable[bytes], popularity: bytes
) -> bytes:
    """The digest of a shared state.

    It is XXH3-128, because SHA-256 would cost each agent as much as half a solve. A state comes
    from the trusted coordinator, so only accidents need catching. What agents could lie about,
    their plans, is under SHA-256.
    """
    outlines, preferences = [], []
    for row in rows:
        profile = row.profile
        size = len(profile.preferences)
        outline = row.user, row.sequence, profile.active, float(profile.weight), size
        outlines.append(outline if profile.cache_size is UNSET else (*outline, profile.cache_size))
        preferences.append(profile.preferences)
    digest = xxh3_128(encode((terms_digest, outlines, list(held), popularity)))
    for part in preferences:  # They are nearly all of the state, so they are not copied.
        digest.update(part)
    return digest.digest()


def terms_digest(terms: Terms) -> bytes:
    # Decoding turns an integer in a float field into a float; hash the terms as they would arrive.
    return digest_of(_decode_terms(encode(terms)))
