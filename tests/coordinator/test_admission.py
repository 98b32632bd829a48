"""Who gets in: enrolment, weights, the sender of a message, and sitting out after silence."""

import dataclasses

import pytest
from msgspec.structs import replace

from d2dcache.coordinator.entries import Committed, Failed, Noted, Sealed, SetAside
from d2dcache.planner import solve
from d2dcache.planner.solvers import SOLVER_VERSION
from d2dcache.protocol import Hello, Refusal, Update
from d2dcache.protocol.wire import frame
from tests.coordinator.stage import PATIENCE, Stage
from tests.protocol.samples import cache, likes


def enrolled(users):
    return Stage(users, enrolled=dict.fromkeys(users, 1.0))


def refusals(stage):
    return [(*users, message.reason) for users, message in stage.letters(Refusal)]


def noted(stage, event):
    return [note.user for note in stage.entries(Noted) if note.event == event]


def epochs_kept_waiting(stage, epochs):
    """Runs so many epochs, and returns those that did not commit at once."""
    slow = []
    for _ in range(epochs):
        stage.open_epoch()
        if not stage.coordinator.is_idle:
            slow.append(stage.record.epoch)
        stage.wait(2 * PATIENCE)
    return slow


@pytest.mark.parametrize("weight", [0.0, 1.001, 1000.0, float("nan")])
def test_a_weight_other_than_the_enrolled_one_is_refused_and_the_old_row_stands(weight):
    stage = enrolled("ab")
    stage.change("a", replace(likes(3), weight=weight))
    assert refusals(stage) == [("a", f"it claims a weight of {weight:g}, and is enrolled with 1")]
    assert noted(stage, "update-refused") == ["a"]
    stage.open_epoch()
    assert (stage.planned(), stage.record.state.members["a"].profile) == ("ab", likes(0))


def test_the_enrolled_weight_is_accepted():
    stage = Stage("a", enrolled={"a": 3.0})
    assert not stage.record.present
    stage.change("a", replace(likes(0), weight=3.0))
    assert stage.record.present["a"].profile.weight == 3.0


def test_without_enrolment_anyone_joins_at_any_weight():
    stage = Stage("a")
    stage.say(Update("z", SOLVER_VERSION, 1, replace(likes(0), weight=1000.0)))
    assert stage.record.present["z"].profile.weight == 1000.0


@pytest.mark.parametrize("link", [None, "z"])
def test_a_user_who_is_not_enrolled_is_refused_by_name_and_told_nothing_else(link):
    stage = enrolled("ab")
    stage.mail.clear()
    hello, update = Hello("z", SOLVER_VERSION, b"", None), Update("z", SOLVER_VERSION, 1, likes(0))
    stage.say(hello, update, link=link)
    assert refusals(stage) == [("z", "z is not enrolled")] * len(stage.mail) != []
    assert noted(stage, "message-refused") == ["z"]
    stage.open_epoch()
    assert stage.planned() == "ab"


@pytest.mark.parametrize(
    "forgery",
    [
        Update("b", SOLVER_VERSION, 9, None),
        Update("b", SOLVER_VERSION, 9, likes(3)),
        Hello("b", SOLVER_VERSION + 1, b"", None),
        Update("invented", SOLVER_VERSION, 1, likes(3)),
    ],
)
def test_a_message_in_anothers_name_changes_nothing_and_its_sender_is_named(forgery):
    stage = enrolled("ab")
    stage.say(forgery, link="a")
    assert refusals(stage) == [("a", f"a spoke in the name of {forgery.user}")]
    assert noted(stage, "message-refused") == ["a"]
    stage.open_epoch()
    assert (stage.planned(), stage.record.sequences) == ("ab", {"a": 1, "b": 1})


def test_nobody_gets_another_set_aside_with_a_message_of_another_protocol():
    stage = enrolled("ab")
    stage.coordinator.receive(frame({"version": 99, "user": "b"}), sender="a")
    stage.say()
    assert (stage.entries(SetAside), noted(stage, "message-refused")) == ([], ["a"])


def test_nobody_votes_for_another():
    stage, votes = enrolled("ab"), []
    stage.tamper["b"] = votes.append
    stage.open_epoch()
    del stage.tamper["b"]
    stage.say(votes[0], link="a")
    assert not stage.entries(Committed)
    stage.say(votes[0], link="b")
    assert stage.planned() == "ab"


def test_invented_names_cannot_fill_the_journal():
    stage = enrolled("a")
    stage.say(*[Hello(f"{each}" * 200, SOLVER_VERSION, b"", None) for each in range(300)])
    names = noted(stage, "message-refused")
    assert (len(names), max(map(len, names))) == (100, 100)


def test_refused_updates_are_each_answered_but_noted_once_an_epoch():
    stage = enrolled("ab")
    for _ in range(2):
        for weight in range(2, 12):
            stage.change("a", replace(likes(0), weight=float(weight)))
        stage.open_epoch()
    assert (len(refusals(stage)), noted(stage, "update-refused")) == (20, ["a", "a"])


def test_an_agent_that_says_hello_but_never_votes_sits_out_twice_as_long_each_time():
    stage = enrolled("abc")
    stage.tamper["c"] = lambda vote: None
    assert epochs_kept_waiting(stage, 210) == [1, 2, 4, 7, 12, 21, 38, 71, 136, 201]


def test_the_back_off_outlasts_a_restart_and_ends_with_a_part_in_a_plan():
    stage = enrolled("abc")
    stage.tamper["c"] = lambda vote: None
    epochs_kept_waiting(stage, 4)
    stage.restart_coordinator()
    stage.tamper.clear()
    epochs_kept_waiting(stage, 3)
    assert ["c" in each.users for each in stage.entries(Sealed)[-3:]] == [False, False, True]
    stage.tamper["c"] = lambda vote: None
    assert epochs_kept_waiting(stage, 4) == [8, 9, 11]


def test_an_agent_that_answers_wrongly_keeps_nobody_waiting_and_never_sits_out():
    stage = enrolled("abc")
    stage.diverge("c")
    assert epochs_kept_waiting(stage, 4) == []
    assert len(stage.entries(SetAside)) == 4


def test_nobody_sits_out_for_an_outage_of_all():
    stage = enrolled("ab")
    stage.tamper = dict.fromkeys("ab", lambda vote: None)
    epochs_kept_waiting(stage, 3)
    stage.tamper.clear()
    stage.open_epoch()
    assert stage.planned() == "ab"


@pytest.mark.parametrize("start", [enrolled, Stage])
def test_a_deserted_cluster_fails_without_a_wait(start):
    stage = start("a")
    stage.change("a", None)
    stage.open_epoch()
    assert stage.entries(Failed) == [Failed(1, "no member is left to plan")]


def test_a_cluster_is_not_deserted_while_a_join_is_on_its_way():
    stage = Stage("", enrolled={"a": 1.0})
    stage.open_epoch(a=1)
    stage.start_agent("a")
    stage.change("a", likes(0))
    assert stage.planned() == "a"


def test_a_roll_call_does_not_wait_for_a_user_who_is_not_enrolled():
    stage = enrolled("a")
    stage.coordinator.open_epoch({})
    stage.coordinator.expect([("z", 1)])
    stage.say()
    assert stage.planned() == "a"


@pytest.mark.parametrize("brought", [b"odd", cache(0, 1), cache(4), cache(-1) * 9])
def test_a_device_cannot_bring_what_its_cache_could_not_hold(brought):
    stage = enrolled("ab")
    stage.say(Update("a", SOLVER_VERSION, 2, likes(1), brought))
    assert refusals(stage) == [("a", "what it brings is no cache of its size")]


def test_members_who_all_vote_for_an_overfull_cache_commit_nothing():
    stage = enrolled("ab")
    stage.change("a", likes(0, cache_size=0))
    for agent in stage.agents.values():
        agent.solver = lambda problem: solve(dataclasses.replace(problem, cache_sizes=None))
    stage.open_epoch()
    assert not stage.entries(Committed)
    assert stage.entries(Failed)
