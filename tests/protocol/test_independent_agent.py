"""docs/protocol.md is enough to take part in a vote."""

import json
import re
from pathlib import Path

import pytest
from msgspec.structs import replace

from d2dcache.coordinator.entries import Noted, SetAside
from d2dcache.planner import Utilities, WeightedSum
from d2dcache.protocol import Profile, decode, encode
from d2dcache.protocol.digests import plan_digest, terms_digest
from d2dcache.protocol.messages import LinkTable
from tests.coordinator.stage import PATIENCE, Stage
from tests.docs.pages import PAGES
from tests.protocol import independent_agent
from tests.protocol.independent_agent import IndependentAgent
from tests.protocol.samples import RULES, TERMS, cache, floats, likes, state_of

LINKS = floats(1, 0.5, 0.2, 0.9, 0.1, 1, 0.7, 0.3, 0.8, 0.4, 1, 0.6, 0.2, 0.9, 0.3, 1)
MIX = WeightedSum(throughput=1, hit_rate=2, utilities=Utilities(0, 1, 3))
KINDS_OF_TERMS = {
    "plain": TERMS,
    "links in a table": replace(TERMS, links=LinkTable(("é", "c", "b", "a"), LINKS)),
    "ints for floats": replace(TERMS, links=1, rules=replace(RULES, objective=MIX, zeta=2)),
    "refill cost": replace(TERMS, rules=replace(RULES, cache_size=2, refill_cost=9.0, seed=2**40)),
    "popularity": replace(TERMS, rules=replace(RULES, solver="global")),
}


class OnStage:
    """Puts an agent that speaks only bytes among the stage's."""

    def __init__(self, agent):
        self.agent = agent

    def tick(self):
        return [*map(decode, self.agent.tick())]

    def receive(self, message):
        return [*map(decode, self.agent.receive(encode(message)))]


def joined(terms):
    stage, agent = Stage("abc", terms), IndependentAgent("é", [0.125, 0.125, 0.25, 0.5])
    stage.agents["é"] = OnStage(agent)
    stage.wait(1)
    return stage, agent


@pytest.mark.parametrize("terms", KINDS_OF_TERMS)
def test_it_agrees_at_the_first_try_while_the_others_change(terms):
    stage, agent = joined(KINDS_OF_TERMS[terms])
    idle = Profile(b"", active=False, weight=2)
    changes = [("a", likes(3)), ("b", idle), ("c", None), ("c", likes(0)), ("a", likes(1))]
    changes += [("a", likes(1, cache_size=9, upload_limit=2.0)), ("c", likes(2, cache_size=0))]
    changes += [("a", likes(0, cache_size=1)), ("c", likes(3, cache_size=3), cache(0, 2))]
    for epoch, change in enumerate(changes, 1):
        stage.change(*change)
        stage.coordinator.open_epoch(
            {}, likes(epoch // 2 % 4).preferences * (terms == "popularity")
        )
        stage.say()
        assert (agent.epoch, agent.cache) == (epoch, stage.record.caches["é"])
    assert not stage.entries(Noted | SetAside)


def test_it_answers_a_second_try_and_outlasts_three_liars():
    stage, agent = joined(TERMS)
    stage.diverge("abc")
    stage.tamper["é"] = lambda vote: vote if vote.plan or vote.attempt else None
    stage.open_epoch()
    stage.wait(PATIENCE)
    assert (agent.epoch, stage.record.caches) == (1, {"é": agent.cache})


def test_the_example_on_the_page_has_the_real_digests():
    example = json.loads(re.search(r"```json\n(.*?)```", PAGES["protocol"].read_text(), re.S)[1])
    members = {"ann": likes(0), "bob": Profile(b"", active=False, weight=2.0)}
    state = state_of(members, held={"ann": cache(3)})
    terms = example.pop("terms") | {"library_digest": b"library"}
    assert independent_agent.digest(terms) == terms_digest(TERMS)
    real = terms_digest(TERMS), state.digest, plan_digest(state.users, cache(0, 1))
    assert [*example.values()] == [each.hex() for each in real]


def test_it_is_short_and_borrows_only_the_solver():
    source = Path(independent_agent.__file__).read_text()
    assert len(source.splitlines()) < 150
    assert set(re.findall(r"(?:from|import) (d2dcache\.?\w*)", source)) == {"d2dcache.planner"}
