"""One scenario for each statement in the rules that open agents/agent.py."""

import pytest
from msgspec.structs import replace

from d2dcache.agents import Agent
from d2dcache.protocol import Ack, Commit, Hello, Refusal, Update, Welcome
from d2dcache.protocol.digests import plan_digest
from d2dcache.protocol.host_requests import Installed
from tests.protocol.samples import RULES, TERMS, cache, likes, proposal_of, state_of

PROFILES = {"ann": likes(0), "bob": likes(1)}
STATE = state_of(PROFILES)
PLAN = plan_digest(["ann", "bob"], cache(0, 1))


def welcome(epoch=0, boot=b"now", sequence=1, profile=PROFILES["ann"]):
    return Welcome(boot, sequence, profile, epoch, b"plan", cache(3))


def kinds(messages):
    return [type(message) for message in messages]


@pytest.fixture
def ann():
    agent = Agent("ann", b"now")
    agent.change(1, likes(0))
    agent.receive(welcome())
    return agent


# Rule 1: updates


def test_the_newest_update_is_repeated_until_it_is_acknowledged(ann):
    ann.change(2, likes(2))
    [newest] = ann.change(3, likes(3))
    ann.receive(Ack(2))
    assert newest in ann.tick()
    ann.receive(Ack(3))
    assert kinds(ann.tick()) == [Hello]


def test_a_refused_update_is_not_repeated(ann):
    ann.change(3, likes(2))
    ann.receive(Refusal(2, "about an earlier one"))
    assert kinds(ann.tick()) == [Hello, Update]
    ann.receive(Refusal(3, "its weight"))
    assert (kinds(ann.tick()), ann.refusal) == ([Hello], "its weight")


def test_a_change_that_it_knows_is_ignored(ann):
    assert ann.change(1, likes(3)) == []
    assert ann.profile == likes(0)


# Rule 2: starting


def test_after_a_start_it_acts_on_nothing_until_welcomed():
    agent = Agent("ann", b"now")
    assert kinds(agent.receive(proposal_of(STATE))) == [Hello]
    agent.receive(Commit(1, PLAN))
    agent.receive(welcome(epoch=1, boot=b"earlier"))
    assert (agent.installed, agent.solves, agent.profile) == (None, 0, None)
    agent.receive(welcome(epoch=4))
    assert (agent.installed, agent.profile) == (Installed(4, b"plan", cache(3)), likes(0))


def test_a_welcome_does_not_undo_a_newer_change():
    agent = Agent("ann", b"now")
    agent.change(2, likes(2))
    agent.receive(welcome())
    assert (agent.profile, kinds(agent.tick())) == (likes(2), [Hello, Update])


# Rule 3: voting


def test_it_votes_for_the_plan_that_it_derives(ann):
    [vote] = ann.receive(proposal_of(STATE))
    assert (vote.state_digest, vote.plan_digest, vote.cache) == (STATE.digest, PLAN, cache(0))
    assert (vote.plan, vote.objection) == (None, "")


def test_it_repeats_a_vote_but_solves_again_for_a_recheck(ann):
    assert ann.receive(proposal_of(STATE)) == ann.receive(proposal_of(STATE))
    assert ann.solves == 1
    for _ in range(2):
        [vote] = ann.receive(proposal_of(STATE, recheck=True))
    assert (vote.plan, ann.solves) == (cache(0, 1), 2)


def test_it_ignores_proposals_that_are_out_of_date(ann):
    ann.receive(proposal_of(STATE, attempt=1))
    assert ann.receive(proposal_of(STATE, attempt=0)) == []
    ann.receive(welcome(epoch=3))
    assert ann.receive(proposal_of(STATE, epoch=3)) == []


@pytest.mark.parametrize(
    ("proposal", "objection"),
    [
        (replace(proposal_of(STATE), state_digest=b"other"), "does not match its digest"),
        (proposal_of(state_of({"ann": likes(2)})), "not one that it sent"),
        (proposal_of(state_of(PROFILES, sequence=5)), "not one that it sent"),
        (proposal_of(state_of({"bob": likes(1)})), "no row for this user"),
        (proposal_of(state_of(PROFILES, replace(TERMS, solver_version=99))), "solver version 99"),
        (
            proposal_of(state_of(PROFILES, replace(TERMS, rules=replace(RULES, solver="magic")))),
            "unknown solver",
        ),
    ],
)
def test_it_objects_to_a_state_that_it_cannot_vouch_for(ann, proposal, objection):
    [vote] = ann.receive(proposal)
    assert objection in vote.objection
    assert (vote.plan_digest, vote.cache, ann.solves) == (b"", b"", 0)


def test_it_accepts_its_earlier_row_while_a_newer_one_waits(ann):
    ann.change(2, likes(3))
    [vote] = ann.receive(proposal_of(STATE))
    assert vote.plan_digest == PLAN


def test_after_a_restart_it_holds_its_row_against_the_welcome():
    agent = Agent("ann", b"now")
    agent.receive(welcome(profile=likes(2)))
    [vote] = agent.receive(proposal_of(STATE))
    assert "not one that it sent" in vote.objection


# Rule 4: installing


def test_it_changes_its_cache_only_on_the_commit(ann):
    ann.receive(proposal_of(STATE))
    assert ann.installed.epoch == 0
    ann.receive(Commit(1, PLAN))
    assert ann.installed == Installed(1, PLAN, cache(0))


def test_it_never_goes_back_an_epoch(ann):
    ann.receive(proposal_of(STATE))
    ann.receive(welcome(epoch=2))
    ann.receive(Commit(1, PLAN))
    ann.receive(welcome(epoch=1))
    assert ann.installed.epoch == 2


# Rule 5: asking


@pytest.mark.parametrize("commit", [Commit(1, b"another plan"), Commit(2, PLAN)])
def test_it_asks_about_a_commit_that_it_did_not_vote_for(ann, commit):
    ann.receive(proposal_of(STATE))
    assert kinds(ann.receive(commit)) == [Hello]
    assert ann.installed.epoch == 0


def test_it_asks_for_the_whole_state_if_it_lacks_the_base_of_a_delta(ann):
    delta = proposal_of(STATE, base=state_of({"ann": likes(0)}))
    assert kinds(ann.receive(delta)) == [Hello]
