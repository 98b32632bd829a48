import math

import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import replace

from d2dcache.common.errors import InputError
from d2dcache.planner import Utilities, WeightedSum
from d2dcache.protocol import Profile, ProtocolError, SharedState, decode, encode
from d2dcache.protocol.arrays import check_profile, is_cache, problem_of
from d2dcache.protocol.messages import LinkTable
from tests.protocol.samples import (
    GOLDEN_STATE,
    RULES,
    TERMS,
    cache,
    floats,
    likes,
    proposal_of,
    state_of,
)

_users = st.sampled_from(["ann", "bob", "cy", "Åsa"])
states = st.builds(
    state_of,
    st.dictionaries(_users, st.builds(likes, st.integers(0, 2), active=st.booleans()), min_size=1),
    held=st.dictionaries(_users, st.builds(cache, st.integers(0, 2))),
    popularity=st.sampled_from([b"", floats(1, 0, 0, 0)]),
)


def terms_with(**rules):
    return replace(TERMS, rules=replace(RULES, **rules))


@given(st.none() | states, states)
def test_a_delta_leads_from_any_state_to_any_other(base, state):
    delta = decode(encode(proposal_of(state, base=base))).delta
    assert SharedState.after(base, delta).digest == state.digest


def test_a_delta_carries_only_what_changed():
    base = state_of({"ann": likes(0), "bob": likes(1), "cy": likes(2)})
    delta = state_of({"ann": likes(0), "bob": likes(3)}).since(base)
    assert [row.user for row in delta.rows] == ["bob"]
    assert (delta.removed, delta.terms, delta.held, delta.popularity) == (("cy",), None, {}, None)


def test_a_delta_is_refused_on_another_base():
    one, other = state_of({"ann": likes(0)}), state_of({"ann": likes(1)})
    with pytest.raises(ProtocolError, match="another state"):
        SharedState.after(other, other.since(one))


def test_the_digest_covers_everything_that_a_plan_depends_on():
    ann = {"ann": likes(0)}
    different = [
        state_of(ann),
        state_of({"bob": likes(0)}),
        state_of({"ann": likes(1)}),
        state_of({"ann": likes(0, active=False)}),
        state_of({"ann": likes(0, weight=2.0)}),
        state_of(ann, sequence=2),
        state_of(ann, held={"ann": cache(0)}),
        state_of(ann, popularity=floats(1, 0, 0, 0)),
        state_of(ann, replace(TERMS, links=0.5)),
        state_of(ann, replace(TERMS, solver_version=99)),
        state_of(ann, replace(TERMS, library_digest=b"other")),
        state_of(ann, terms_with(solver="selfish")),
        state_of(ann, terms_with(objective="hit-rate")),
    ]
    assert len({state.digest for state in different}) == len(different)


def test_the_digest_ignores_the_order_of_arrival_and_how_a_number_was_typed():
    one = state_of({"ann": likes(0), "bob": likes(1)}, terms_with(zeta=1.0))
    other = state_of({"bob": likes(1), "ann": likes(0)}, terms_with(zeta=1))
    assert one.digest == other.digest


def test_a_state_stands_for_its_problem():
    problem = problem_of(GOLDEN_STATE)
    assert problem.preferences.tolist() == [[0.625, 0.125, 0.125, 0.125], [0, 0, 0, 0]]
    assert (problem.active.tolist(), problem.weights.tolist()) == ([True, False], [1, 2])
    assert problem.links.tolist() == [[1, 0.5], [0.25, 1]]


@pytest.mark.parametrize(
    ("user", "profile", "cause"),
    [
        ("ann", Profile(floats(1)), "4 numbers"),
        ("ann", Profile(b""), "4 numbers"),
        ("ann", Profile(floats(math.nan, 0, 0, 0)), "between 0 and 1"),
        ("ann", Profile(floats(-0.5, 0, 0, 0)), "between 0 and 1"),
        ("ann", Profile(floats(1, 1, 0, 0)), "more than 1"),
        ("ann", likes(0, weight=-1.0), "weight"),
        ("ann", likes(0, weight=math.nan), "weight"),
        ("ann", likes(0, weight=1e308), "weight"),
        ("cy", likes(0), "no link"),
        ("a" * 1001, likes(0), "longer than"),
    ],
)
def test_a_profile_that_nobody_could_plan_with_is_refused(user, profile, cause):
    with pytest.raises(ProtocolError, match=cause):
        check_profile(user, profile, replace(TERMS, links=LinkTable(("ann",), floats(1))))


@pytest.mark.parametrize(
    "rules",
    [
        {"rates": Utilities(-10.0, -5.0, 0.0)},
        {"costs": Utilities(1e308, 0.0, 0.0)},
        {"objective": WeightedSum(throughput=1e308)},
        {"zeta": math.nan},
    ],
)
def test_terms_that_could_overflow_or_hang_a_solver_are_refused(rules):
    with pytest.raises(InputError, match="must be between"):
        terms_with(**rules)


def test_a_cache_is_the_right_number_of_distinct_files_of_the_library():
    state = state_of({"a": likes(0), "b": likes(0, cache_size=1)}, terms_with(cache_size=2))
    assert is_cache(cache(0, 3), state, "a")
    assert is_cache(cache(-1, 3), state, "b")
    assert not is_cache(cache(0, 3), state, "b")
    for wrong in (b"", cache(0), cache(1, 1), cache(3, 0), cache(0, 4), cache(-2, 0)):
        assert not is_cache(wrong, state, "a")
