"""Hypothesis strategies for messages that pass the checksum and are otherwise anything."""

import copy
import math

import msgpack
from hypothesis import strategies as st

from d2dcache.protocol.wire import frame
from tests.protocol.samples import fields_of, floats

NUMBERS = [0.0, -0.0, 1.0, -1.0, 0.5, 5e-324, 1e-300, 1e-30, 1e30, -1e30, 1.7e308]
NUMBERS += [math.inf, -math.inf, math.nan]
INTEGERS = [0, 1, 2, -1, 1000, 100_000, 2**31, 2**63 - 1, 2**64 - 1, -(2**63)]

_leaves = st.one_of(
    st.sampled_from([None, True, False, *NUMBERS, *INTEGERS]),
    st.sampled_from(["", "ann", "bob", "vote", "x" * 2000, msgpack.ExtType(1, b"")]),
    st.text(max_size=5),
    st.binary(max_size=9),
    st.lists(st.sampled_from(NUMBERS), min_size=4, max_size=4).map(lambda row: floats(*row)),
)
_values = st.recursive(
    _leaves,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner),
    max_leaves=3,
)


def _places(node):
    for key in list(node) if isinstance(node, dict) else range(len(node)):
        yield node, key
        if isinstance(node[key], tuple):
            node[key] = list(node[key])
        if isinstance(node[key], dict | list):
            yield from _places(node[key])


def _alike(value):
    """Of the same type, so that most mutants get past the decoder."""
    if isinstance(value, float):
        return st.sampled_from(NUMBERS)
    if type(value) is int:
        return st.sampled_from(INTEGERS)
    if isinstance(value, bytes):
        return st.binary(min_size=len(value), max_size=len(value)) | st.binary(max_size=9)
    return _leaves


@st.composite
def mutants(draw, messages):
    """A framed message with a field or two replaced, dropped or added."""
    fields = copy.deepcopy(fields_of(draw(st.sampled_from(messages))))
    for node, key in draw(st.lists(st.sampled_from(list(_places(fields))), min_size=1, max_size=2)):
        how = draw(st.sampled_from(["alike"] * 5 + ["anything", "drop", "add"]))
        if isinstance(node, dict) and key not in node:
            continue
        if how == "drop" and isinstance(node, dict):
            del node[key]
        elif how == "add" and isinstance(node, dict):
            node[draw(st.text(max_size=3) | st.binary(max_size=3))] = draw(_values)
        else:
            node[key] = draw(_alike(node[key]) if how == "alike" else _values)
    return frame(fields)
