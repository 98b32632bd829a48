"""A small cluster and one message of each kind, from plain numbers, so that goldens never drift."""

import struct

import msgspec

from d2dcache.planner import Utilities
from d2dcache.planner.objectives import Rules
from d2dcache.planner.solvers import SOLVER_VERSION
from d2dcache.protocol import (
    PROTOCOL_VERSION,
    Ack,
    Commit,
    Hello,
    Profile,
    Proposal,
    Refusal,
    SharedState,
    Terms,
    Update,
    Vote,
    Welcome,
)
from d2dcache.protocol.messages import LinkTable, Row
from d2dcache.protocol.peer_messages import Answer, Bid, Fetch, Inventory, Offer, Query, Transfer

FILES = 4
RULES = Rules(
    cache_size=1,
    objective="throughput",
    zeta=1.0,
    solver="iterative",
    rates=Utilities(1.0, 20.0, 40.0),
    costs=Utilities(0.5, 0.125, 0.0),
    refill_cost=0.0,
    seed=0,
)
TERMS = Terms(RULES, SOLVER_VERSION, FILES, b"library", links=0.75)


def floats(*values):
    return struct.pack(f"<{len(values)}d", *values)


def cache(*files):
    return struct.pack(f"<{len(files)}i", *files)


def likes(file, **fields):
    return Profile(floats(*[0.625 if each == file else 0.125 for each in range(FILES)]), **fields)


def state_of(profiles, terms=TERMS, held=None, popularity=b"", sequence=1):
    rows = {user: Row(user, sequence, each) for user, each in profiles.items()}
    return SharedState(terms, rows, held or {}, popularity)


def proposal_of(state, epoch=1, attempt=0, base=None, recheck=False):
    return Proposal(epoch, attempt, state.digest, state.since(base), recheck)


def fields_of(message):
    return msgspec.to_builtins(message, builtin_types=(bytes,)) | {"version": PROTOCOL_VERSION}


GOLDEN_STATE = state_of(
    {"ann": likes(0), "bob": Profile(b"", active=False, weight=2.0)},
    Terms(RULES, 1, FILES, b"library", LinkTable(("ann", "bob"), floats(1, 0.5, 0.25, 1))),
    held={"ann": cache(3)},
    popularity=floats(0.25, 0.25, 0.25, 0.25),
)
_SMALLER = state_of({"ann": likes(1)}, GOLDEN_STATE.terms, sequence=2)
MESSAGES = {
    "hello": Hello("ann", 1, b"boot", None),
    "update": Update("ann", 1, 7, likes(2)),
    "update-leaving": Update("ann", 1, 8, None),
    "vote": Vote("ann", 1, 3, 1, b"state", b"plan", cache(2)),
    "vote-rechecked": Vote("ann", 1, 3, 1, b"state", b"plan", cache(2), plan=cache(2, 0)),
    "welcome": Welcome(b"boot", 7, likes(2), 3, b"plan", cache(2)),
    "ack": Ack(7),
    "refusal": Refusal(None, "ann runs solver version 2, not 1"),
    "proposal-whole": proposal_of(GOLDEN_STATE, recheck=True),
    "proposal-changes": proposal_of(_SMALLER, epoch=2, base=GOLDEN_STATE),
    "commit": Commit(3, b"plan"),
    "query": Query("ann", "news", 0.25, 0.5),
    "answer": Answer("bob", "news"),
    "fetch": Fetch("ann", "news"),
    "transfer": Transfer("bob", "news", 1.0, 0.125),
    "offer": Offer("ann", "drama", 1.0, 0.125, 0.5),
    "bid": Bid("bob", "drama", 0.25),
    "inventory": Inventory("ann", ("drama", "news")),
}
