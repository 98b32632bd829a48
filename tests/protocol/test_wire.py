import json
from contextlib import suppress
from pathlib import Path
from typing import get_args

import msgpack
import pytest
import xxhash
from hypothesis import given, settings
from hypothesis import strategies as st

from d2dcache.planner.problem import MAX_USERS, MAX_USERS_TIMES_FILES
from d2dcache.protocol import Message, Profile, ProtocolError, Terms, decode, encode
from d2dcache.protocol.arrays import MAX_ID_BYTES
from d2dcache.protocol.digests import plan_digest, terms_digest
from d2dcache.protocol.messages import LinkTable
from d2dcache.protocol.wire import MAX_MESSAGE_BYTES, VersionError, frame
from tests.protocol.oddities import mutants
from tests.protocol.samples import (
    GOLDEN_STATE,
    MESSAGES,
    RULES,
    cache,
    fields_of,
    proposal_of,
    state_of,
)

GOLDEN = json.loads(Path(__file__).with_name("golden.json").read_text())
GOLDEN["messages"] |= json.loads(Path(__file__).with_name("golden-peers.json").read_text())


def with_checksum(body):
    return body + xxhash.xxh3_64_intdigest(body).to_bytes(8)


def require_message_or_protocol_error(payload):
    with suppress(ProtocolError):
        message = decode(payload)
        assert isinstance(message, Message)
        assert encode(decode(encode(message))) == encode(message)


@pytest.mark.parametrize("name", MESSAGES)
def test_each_message_has_its_golden_bytes(name):
    golden = bytes.fromhex(GOLDEN["messages"][name])
    assert encode(MESSAGES[name]) == golden
    assert decode(golden) == MESSAGES[name]


def test_every_kind_has_golden_bytes():
    assert set(map(type, MESSAGES.values())) == set(get_args(Message))


def test_digests_are_golden():
    assert GOLDEN["digests"] == {
        "terms": terms_digest(GOLDEN_STATE.terms).hex(),
        "state": GOLDEN_STATE.digest.hex(),
        "plan": plan_digest(["ann", "bob"], cache(2, 0)).hex(),
    }


def test_a_frame_is_a_msgpack_map_and_its_checksum():
    body = msgpack.packb({"kind": "ack", "sequence": 7, "version": 1})
    assert encode(MESSAGES["ack"]) == with_checksum(body)


@given(st.binary(max_size=200))
def test_any_bytes_give_a_message_or_a_protocol_error(payload):
    require_message_or_protocol_error(payload)


@settings(max_examples=300)
@given(st.binary(max_size=60))
def test_so_do_any_bytes_with_a_valid_checksum(body):
    require_message_or_protocol_error(with_checksum(body))


@settings(max_examples=250)
@given(mutants(list(MESSAGES.values())))
def test_so_do_messages_with_any_fields(payload):
    require_message_or_protocol_error(payload)


@pytest.mark.parametrize("name", MESSAGES)
def test_so_do_messages_with_any_one_byte_changed_under_a_valid_checksum(name):
    body = encode(MESSAGES[name])[:-8]
    for place in range(len(body)):
        for byte in (0x00, 0x81, 0x91, 0xC1, 0xC7, 0xD6, 0xDD, 0xFF):
            changed = body[:place] + bytes([byte]) + body[place + 1 :]
            require_message_or_protocol_error(with_checksum(changed))


def test_every_flipped_bit_and_every_cut_is_noticed():
    payload = encode(MESSAGES["vote"])
    number = int.from_bytes(payload)
    flipped = [(number ^ 1 << bit).to_bytes(len(payload)) for bit in range(8 * len(payload))]
    for damaged in flipped + [payload[:length] for length in range(len(payload))]:
        with pytest.raises(ProtocolError, match="damaged"):
            decode(damaged)


def test_another_version_is_told_apart_whatever_else_it_holds():
    with pytest.raises(VersionError, match="version 9, not 1") as caught:
        decode(frame({"version": 9, "user": "ann", "kind": "not invented yet"}))
    assert caught.value.user == "ann"


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"version": True}, "no version"),
        ({"kind": "gossip"}, "no known kind"),
        ({"sequence": -1}, "sequence"),
        ({"sequence": 2**63}, "sequence"),
        ({"extra": 1}, "extra"),
        ({"extra": [0] * (MAX_USERS + 1)}, "size limits"),
        ({"extra": [[[]] * 100] * 100}, "maps and arrays"),
    ],
)
def test_an_invalid_message_is_refused_with_its_cause(changes, cause):
    with pytest.raises(ProtocolError, match=cause):
        decode(frame(fields_of(MESSAGES["ack"]) | changes))


def test_deep_nesting_and_claimed_lengths_are_refused():
    for body in (b"\x91" * 100_000, b"\xdd\xff\xff\xff\xff", b"\xc6\xff\xff\xff\xff"):
        with pytest.raises(ProtocolError, match="size limits"):
            decode(with_checksum(body))


def test_a_message_past_the_size_limit_is_refused():
    with pytest.raises(ProtocolError, match="at most"):
        decode(bytes(MAX_MESSAGE_BYTES + 1))


def test_the_largest_cluster_that_can_be_planned_fits_in_a_message():
    files = MAX_USERS_TIMES_FILES // MAX_USERS
    users = tuple(str(number).zfill(MAX_ID_BYTES) for number in range(MAX_USERS))
    terms = Terms(RULES, 1, files, b"library", LinkTable(users, bytes(8 * MAX_USERS**2)))
    profiles = dict.fromkeys(users, Profile(bytes(8 * files)))
    held = dict.fromkeys(users, bytes(4 * (files - 1)))
    proposal = proposal_of(state_of(profiles, terms, held, bytes(8 * files)))
    assert decode(encode(proposal)).delta.rows == proposal.delta.rows
