"""One scenario for each statement in the rules that open coordinator/machine.py."""

import pytest
from msgspec.structs import replace

from d2dcache.coordinator.entries import (
    Accepted,
    Committed,
    Failed,
    Noted,
    Rejoined,
    Sealed,
    SetAside,
)
from d2dcache.planner import Utilities, solve
from d2dcache.planner.problem import MAX_USERS
from d2dcache.planner.solvers import SOLVER_VERSION
from d2dcache.protocol import Ack, Commit, Profile, Proposal, Refusal, Update
from d2dcache.protocol.host_requests import Installed, RefereeReply
from d2dcache.protocol.wire import frame
from tests.coordinator.stage import PATIENCE, Stage
from tests.protocol.samples import RULES, TERMS, cache, likes


def update(user, sequence, profile):
    return Update(user, SOLVER_VERSION, sequence, profile)


def rechecked(stage):
    return "".join(note.user for note in stage.entries(Noted) if note.event == "recheck")


def refereed(stage):
    return [note.detail for note in stage.entries(Noted) if note.event == "refereed"]


def held_back(stage, user):
    """The user's votes are caught in this list, and do not arrive."""
    votes = []
    stage.tamper[user] = votes.append
    return votes


# Rule 1: the journal


def test_a_restarted_coordinator_finishes_the_vote_and_nobody_solves_twice():
    stage = Stage("abc")
    held_back(stage, "c")
    stage.open_epoch()
    stage.restart_coordinator()
    stage.tamper.clear()
    stage.wait(1)
    assert stage.planned() == "abc"
    assert len(stage.entries(Sealed)) == 1
    assert [agent.solves for agent in stage.agents.values()] == [1, 1, 1]


def test_a_restarted_coordinator_keeps_updates_plan_and_who_is_aside():
    stage = Stage("abc")
    stage.diverge("c")
    stage.open_epoch()
    stage.change("a", likes(3))
    before = stage.record
    stage.restart_coordinator()
    assert vars(stage.record) | {"state": None} == vars(before) | {"state": None}
    assert stage.record.state.digest == before.state.digest
    assert stage.record.aside == {"c"}


def test_a_restarted_agent_gets_its_profile_and_its_cache_back():
    stage = Stage("abc")
    stage.open_epoch()
    stage.start_agent("b")
    stage.wait(1)
    assert stage.planned() == "abc"
    assert (stage.agents["b"].sequence, stage.agents["b"].profile) == (1, likes(1))


# Rule 2: updates


def test_a_repeated_update_is_acknowledged_again_but_accepted_once():
    stage = Stage("a")
    stage.say(update("a", 1, likes(0)))
    assert stage.entries(Accepted) == [Accepted("a", 1, likes(0))]
    assert [letter.message for letter in stage.letters(Ack)] == [Ack(1), Ack(1)]


def test_a_late_update_does_not_bring_back_a_user_who_left():
    stage = Stage("ab")
    stage.say(update("b", 3, None), update("b", 2, likes(2)))
    stage.open_epoch()
    assert stage.planned() == "a"


def test_an_invalid_update_is_refused_and_the_epoch_does_not_wait_for_it():
    stage = Stage("ab")
    stage.open_epoch(b=2)
    stage.change("b", Profile(b"short"))
    assert "4 numbers" in stage.agents["b"].refusal
    assert stage.planned() == "ab"
    assert stage.record.state.members["b"].profile == likes(1)


def test_a_user_past_the_size_limit_is_refused_and_members_can_still_change():
    stage = Stage("")
    stage.say(*[update(str(number), 1, likes(0)) for number in range(MAX_USERS + 1)])
    stage.say(update("0", 2, likes(1)))
    [(users, refusal)] = stage.letters(Refusal)
    assert users == (str(MAX_USERS),)
    assert "past the limits" in refusal.reason
    assert stage.record.sequences["0"] == 2


# Rule 3: sealing


def test_an_epoch_is_sealed_when_the_expected_updates_are_in():
    stage = Stage("ab")
    stage.open_epoch(b=2)
    assert not stage.entries(Sealed)
    stage.change("b", likes(3))
    assert stage.planned() == "ab"
    assert stage.agents["b"].installed.cache == cache(3)


def test_an_epoch_is_sealed_without_an_update_that_does_not_come():
    stage = Stage("ab")
    stage.open_epoch(b=2)
    stage.wait(PATIENCE - 1)
    assert not stage.entries(Sealed)
    stage.wait(1)
    assert stage.planned() == "ab"


def test_joins_and_changes_during_a_vote_wait_for_the_next_epoch():
    stage = Stage("ab")
    held_back(stage, "a")
    stage.open_epoch()
    stage.start_agent("c")
    stage.change("c", likes(2))
    stage.change("b", likes(1, active=False))
    stage.tamper.clear()
    stage.wait(1)
    assert stage.planned() == "ab"
    assert stage.record.state.members["b"].profile.active
    stage.open_epoch()
    assert stage.planned() == "abc"
    assert not stage.record.state.members["b"].profile.active


def test_if_a_member_leaves_during_a_vote_the_rest_plan_again_at_once():
    stage = Stage("abc")
    held_back(stage, "c")
    stage.open_epoch()
    stage.change("c", None)
    assert stage.planned() == "ab"


def test_an_epoch_fails_when_its_last_member_leaves():
    stage = Stage("a")
    held_back(stage, "a")
    stage.open_epoch()
    stage.change("a", None)
    assert stage.entries(Failed) == [Failed(1, "no member is left to plan")]


def test_one_broadcast_carries_only_what_changed():
    stage = Stage("abc")
    stage.open_epoch()
    stage.change("b", likes(3))
    stage.mail.clear()
    stage.open_epoch()
    [(users, proposal)] = stage.letters(Proposal)
    assert (users, [row.user for row in proposal.delta.rows]) == (("a", "b", "c"), ["b"])


def test_an_epoch_cannot_be_opened_during_another():
    stage = Stage("a")
    stage.open_epoch(a=2)
    with pytest.raises(RuntimeError, match="not ended"):
        stage.open_epoch()


# Rule 4: commits


def test_a_plan_is_committed_only_when_every_member_has_voted():
    stage = Stage("abc")
    votes = held_back(stage, "c")
    stage.open_epoch()
    assert not stage.letters(Commit)
    stage.tamper.clear()
    stage.say(*votes)
    assert stage.planned() == "abc"


@pytest.mark.parametrize(
    "change", [{"epoch": 2}, {"attempt": 1}, {"state_digest": b"other"}, {"user": "stranger"}]
)
def test_a_vote_on_another_question_or_from_a_stranger_does_not_count(change):
    stage = Stage("abc")
    stage.misreport("c", **change)
    stage.open_epoch()
    assert not stage.entries(Committed)
    assert not rechecked(stage)


def test_the_referee_is_not_asked_if_all_agree_even_after_a_member_has_left():
    stage = Stage("abc")
    held_back(stage, "c")
    stage.open_epoch()
    stage.change("c", None)
    assert (stage.planned(), refereed(stage)) == ("ab", [])


@pytest.mark.parametrize("restarts", [False, True])
def test_liars_cannot_commit_by_lying_only_once_the_honest_member_is_cut_off(restarts):
    stage = Stage("abc")
    stage.cut_off.add("c")
    stage.open_epoch()
    stage.diverge("ab")
    stage.wait(2 * PATIENCE - 1)
    held_back(stage, "a")
    stage.wait(1)
    if restarts:
        stage.restart_coordinator()
    stage.tamper.clear()
    stage.wait(1)
    assert [entry.user for entry in stage.entries(SetAside)] == ["c", "a", "b"]
    assert stage.entries(Failed) == [Failed(1, "no member is left to plan")]


def test_liars_cannot_commit_while_the_honest_member_is_still_aside():
    stage = Stage("abc")
    stage.cut_off.add("c")
    stage.open_epoch()
    stage.wait(2 * PATIENCE)
    stage.diverge("ab")
    stage.open_epoch()
    assert stage.entries(Failed) == [Failed(2, "no member is left to plan")]


# Rule 5: doubts


def test_an_agent_that_is_right_on_its_second_try_stays():
    stage = Stage("abc")
    stage.tamper["c"] = lambda vote: vote if vote.plan else replace(vote, plan_digest=b"slip")
    stage.open_epoch()
    assert (rechecked(stage), stage.planned()) == ("c", "abc")


def test_a_silent_agent_gets_a_second_try_and_is_then_set_aside():
    stage = Stage("abc")
    stage.cut_off.add("c")
    stage.open_epoch()
    stage.wait(2 * PATIENCE - 1)
    assert (rechecked(stage), stage.entries(SetAside)) == ("c", [])
    stage.wait(1)
    assert stage.entries(SetAside) == [SetAside("c", "did not vote")]
    assert stage.planned() == "ab"


def test_a_late_vote_counts_although_the_recheck_goes_unanswered():
    stage = Stage("abc")
    votes = held_back(stage, "c")
    stage.open_epoch()
    stage.wait(PATIENCE)
    stage.tamper["c"] = lambda vote: None if vote.plan else vote
    stage.say(votes[0])
    stage.wait(PATIENCE)
    assert stage.planned() == "abc"


@pytest.mark.parametrize(("liars", "honest"), [("ab", "cde"), ("a", "b"), ("abcd", "e")])
def test_liars_who_agree_on_a_wrong_plan_are_set_aside_however_many(liars, honest):
    stage = Stage(liars + honest)
    stage.diverge(liars)
    stage.open_epoch()
    assert stage.entries(SetAside) == [SetAside(u, "computed a different plan") for u in liars]
    assert (stage.planned(), refereed(stage)) == (honest, ["attempt 1", "attempt 2"])


@pytest.mark.parametrize(
    ("lie", "reason"),
    [
        ({"cache": cache(0)}, "sent a cache that is not its part of the plan"),
        ({"cache": b"no cache"}, "sent a cache that is not its part of the plan"),
        ({"plan_digest": b"wrong"}, "computed a different plan"),
        ({"plan_digest": b"", "objection": "no" * 1000}, "objected: " + "no" * 150),
    ],
)
def test_a_liar_is_named_with_its_lie(lie, reason):
    stage = Stage("abc")
    stage.misreport("c", **lie)
    stage.open_epoch()
    assert stage.entries(SetAside) == [SetAside("c", reason)]
    assert stage.planned() == "ab"


def test_without_a_plan_from_the_referee_the_epoch_fails_and_the_last_plan_stands():
    stage = Stage("abcd")
    stage.open_epoch()
    stage.diverge("a")
    stage.referee = lambda _: RefereeReply(failure="the referee crashed")
    stage.open_epoch()
    assert stage.entries(Failed) == [Failed(2, "the referee crashed")]
    assert not stage.entries(SetAside)
    assert {agent.installed.epoch for agent in stage.agents.values()} == {1}


def test_a_state_that_has_no_plan_fails_with_its_cause_and_nobody_is_blamed():
    harmful = replace(RULES, rates=Utilities(base_station=9, d2d=1, own=9))
    stage = Stage("ab", replace(TERMS, rules=harmful))
    stage.open_epoch()
    [failed] = stage.entries(Failed)
    assert failed.reason.startswith("no plan can be made: these utilities make caching harmful")
    assert not stage.entries(SetAside)


def test_nobody_is_judged_before_the_referee_has_answered_on_this_very_vote():
    stage = Stage("abc")
    stage.diverge("c")
    referee, stage.referee = stage.referee, lambda _: None
    stage.open_epoch()
    stage.coordinator.hear_referee(1, 1, RefereeReply(failure="on another vote"))
    stage.wait(3 * PATIENCE)
    assert not rechecked(stage)
    stage.referee = referee
    stage.say()
    assert stage.planned() == "ab"


def test_an_epoch_fails_when_nobody_votes():
    stage = Stage("ab")
    stage.cut_off.update("ab")
    stage.open_epoch()
    stage.wait(2 * PATIENCE)
    assert stage.entries(Failed) == [Failed(1, "nobody voted")]


def test_a_liar_is_set_aside_although_it_never_answers_its_second_try():
    stage = Stage("abc")
    stage.tamper["c"] = lambda vote: None if vote.plan else replace(vote, cache=cache(0))
    stage.open_epoch()
    stage.wait(PATIENCE)
    assert stage.entries(SetAside)[0].reason.endswith("plan, and on the second try did not vote")
    assert stage.planned() == "ab"


def test_the_limit_a_wrong_plan_on_which_every_member_agrees_is_committed():
    stage = Stage("abc")
    stage.diverge("abc")
    stage.open_epoch()
    assert (list(stage.record.caches), refereed(stage)) == (["a", "b", "c"], [])


# Rule 6: rejoining


def test_an_agent_that_was_set_aside_rejoins_from_the_next_epoch():
    stage = Stage("abc")
    stage.diverge("c")
    stage.open_epoch()
    stage.agents["c"].solver = solve
    stage.wait(1)
    assert stage.entries(Rejoined) == [Rejoined("c")]
    assert stage.agents["c"].installed == Installed(1, stage.record.plan_digest, b"")
    stage.open_epoch()
    assert stage.planned() == "abc"


# Rule 7: versions


def test_another_solver_version_is_refused_by_name():
    stage = Stage("abc")
    stage.start_agent("c", solver_version=99)
    stage.open_epoch()
    reason = f"runs solver version 99, not {SOLVER_VERSION}"
    assert stage.entries(SetAside) == [SetAside("c", reason)]
    assert stage.agents["c"].refusal == f"c {reason}"
    assert stage.planned() == "ab"


def test_another_protocol_version_is_refused_by_name_and_journalled_once():
    stage = Stage("ab")
    for _ in range(2):
        stage.coordinator.receive(frame({"version": 2, "user": "b", "kind": "new"}))
    stage.open_epoch()
    assert stage.entries(SetAside) == [SetAside("b", "speaks protocol version 2, not 1")]
    assert stage.agents["b"].refusal == "b speaks protocol version 2, not 1"
    assert stage.planned() == "a"
