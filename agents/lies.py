"""What a lying agent sends in place of its vote. Scenarios, live runs and chaos all lie here."""

from collections.abc import Collection
from random import Random

from msgspec.structs import replace

from d2dcache.agents.agent import Agent
from d2dcache.protocol import Hello, Update, Vote
from d2dcache.protocol.digests import plan_digest
from d2dcache.protocol.faults import shift_of, shifted_cache
from d2dcache.protocol.messages import AgentMessage

FORGED_SEQUENCE = 10**9
"""The sequence number of an update that is made in another's name."""
FORGED_BOOT = b"in another's name"
_INVENTED_USER = "nobody"


def tell_lie(
    lie: str, agent: Agent, vote: Vote, accomplices: Collection[str], random: Random
) -> list[AgentMessage]:
    """Return what the agent sends in place of this honest vote.

    `accomplices` are all who tell the same lie. An agent that derived no plan has none to lie of.
    """
    if not (agent.work and vote.plan_digest):
        return [vote]
    state, plan = agent.work
    files = state.terms.files
    shift = shift_of(lie, state.users.index(agent.user), files)
    caches = {user: shifted_cache(own, shift, files) for user, own in state.caches(plan).items()}
    wrong, cache = b"".join(caches.values()), caches[agent.user]
    shown = vote.plan and wrong
    match lie:
        case "wrong-digest":
            return [replace(vote, plan_digest=random.randbytes(len(vote.plan_digest)))]
        case "wrong-cache":  # At times it is not even well-formed.
            return [replace(vote, cache=random.choice([cache, cache, cache[::-1]]))]
        case "forged-plan":
            return [replace(vote, cache=cache, plan=shown)]
        case "false-objection":
            return [replace(vote, plan_digest=b"", cache=b"", objection="for no reason")]
        case "withheld-vote":
            return []
        case "false-name" | "invented-user":
            others = [user for user in state.users if user != agent.user and lie == "false-name"]
            return [_forgery(agent, vote, random.choice(others or [_INVENTED_USER]), random), vote]
        case "unwatched-liars" if not set(state.users) <= set(accomplices):
            return [vote]
    return [replace(vote, plan_digest=plan_digest(state.users, wrong), cache=cache, plan=shown)]


def _forgery(agent: Agent, vote: Vote, name: str, random: Random) -> AgentMessage:
    """A message in another's name, which would harm that user if it were believed."""
    version = vote.solver_version
    forgeries: list[AgentMessage] = [
        replace(vote, user=name, plan_digest=b"forged"),
        Update(name, version, FORGED_SEQUENCE, random.choice([agent.profile, None])),
        Hello(name, version + 1, random.choice([FORGED_BOOT, b""]), None),
    ]
    return random.choice(forgeries)
