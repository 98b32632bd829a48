"""Nothing that arrives makes an agent or its host raise or hang."""

import signal
from types import SimpleNamespace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec.structs import replace

from d2dcache.agents.host import Host
from d2dcache.planner import Utilities, WeightedSum
from d2dcache.planner.objectives import OBJECTIVES, Rules
from d2dcache.planner.solvers import SOLVERS
from d2dcache.protocol import Profile, ProtocolError, SharedState, Welcome, decode, encode
from d2dcache.protocol.arrays import is_cache
from d2dcache.protocol.host_requests import HostRequest, Signal
from d2dcache.protocol.messages import MAX_MAGNITUDE, LinkTable
from tests.protocol.oddities import mutants
from tests.protocol.samples import (
    FILES,
    GOLDEN_STATE,
    MESSAGES,
    TERMS,
    cache,
    floats,
    likes,
    proposal_of,
    state_of,
)

USERS = ("ann", "bob", "cy")


@pytest.fixture(autouse=True)
def _fail_instead_of_hanging():
    previous = signal.signal(signal.SIGALRM, lambda *_: pytest.exit("an agent hangs", returncode=1))
    signal.alarm(300)
    yield
    signal.alarm(0)
    signal.signal(signal.SIGALRM, previous)


def answers_to(*payloads):
    """What a welcomed agent says to these."""
    host = Host(SimpleNamespace(changes=lambda *_: {}))

    def tell(content):
        [report] = host.handle([HostRequest(0, ("ann",), 2, (), [(("ann",), content)])])
        return list(map(decode, report.mail[0]))

    [hello] = tell(Signal.TICK)
    tell(encode(Welcome(hello.boot, 0, None, 0, b"", b"")))
    said = [message for payload in payloads for message in tell(payload)]
    assert tell(Signal.TICK)
    return said


@settings(max_examples=200)
@given(st.lists(mutants(list(MESSAGES.values())) | st.binary(max_size=20), max_size=3))
def test_an_agent_outlives_any_messages(payloads):
    assert all(message.user == "ann" for message in answers_to(*payloads))


_WHOLE = state_of(
    {"ann": likes(0), "bob": likes(1)},
    replace(GOLDEN_STATE.terms, solver_version=TERMS.solver_version),
    GOLDEN_STATE.held,
    GOLDEN_STATE.popularity,
)


def require_a_cache_or_an_objection(state):
    [vote] = answers_to(encode(proposal_of(state)))
    assert vote.objection or is_cache(vote.cache, state, vote.user)


@settings(max_examples=300)
@given(mutants([proposal_of(_WHOLE)]))
def test_an_odd_state_with_a_true_digest_gives_a_cache_or_an_objection(payload):
    try:
        state = SharedState.after(None, decode(payload).delta)
    except ProtocolError:
        return
    require_a_cache_or_an_objection(state)


_amounts = st.sampled_from([0.0, 5e-324, 1e-300, 1e-30, 0.25, 1.0, 3.0, MAX_MAGNITUDE])
_chances = st.sampled_from([0.0, 5e-324, 1e-300, 1e-17, 0.25, 1 - 2**-53, 1.0])
_rows = st.builds(floats, *[_chances] * FILES)
_rising = st.lists(_amounts, min_size=3, max_size=3).map(sorted)
_rules = st.builds(
    Rules,
    cache_size=st.just(2),
    objective=st.sampled_from(OBJECTIVES) | st.builds(WeightedSum, _amounts, _amounts, _amounts),
    zeta=_amounts,
    solver=st.sampled_from(list(SOLVERS)),
    rates=_rising.map(lambda amounts: Utilities(*amounts)),
    costs=_rising.map(lambda amounts: Utilities(*amounts[::-1])),
    refill_cost=_amounts,
    seed=st.sampled_from([0, 2**63 - 1]),
)
_links = _chances | st.builds(LinkTable, st.just(USERS), st.builds(floats, *[_chances] * 9))
_profiles = st.builds(Profile, _rows, st.booleans(), _amounts)
_held = st.builds(cache, st.integers(-1, FILES - 1), st.integers(-1, FILES - 1))
_extreme_states = st.builds(
    state_of,
    st.fixed_dictionaries({"ann": _profiles}, optional={"bob": _profiles, "cy": _profiles}),
    st.builds(replace, st.just(TERMS), rules=_rules, links=_links),
    st.dictionaries(st.sampled_from(USERS), _held),
    st.just(b"") | _rows,
)


@settings(max_examples=400)
@given(_extreme_states)
def test_so_do_the_most_extreme_numbers_that_decode_with_every_solver(state):
    require_a_cache_or_an_objection(state)
