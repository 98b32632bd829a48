"""Nothing that arrives ends a coordinator, or leaves it unable to go on."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from d2dcache.planner.solvers import SOLVER_VERSION
from d2dcache.protocol import Hello, Update
from tests.coordinator.stage import PATIENCE, Stage
from tests.protocol.oddities import mutants
from tests.protocol.samples import MESSAGES, likes


def waiting_for_a_vote():
    stage, votes = Stage(["ann", "bob", "cy"]), []
    stage.tamper["ann"] = votes.append
    stage.open_epoch()
    stage.wait(PATIENCE)
    stage.tamper.clear()
    return stage, votes


@pytest.mark.slow
@settings(max_examples=250)
@given(st.data())
def test_odd_messages_in_the_name_of_one_member_leave_the_others_their_plan(data):
    stage, votes = waiting_for_a_vote()
    others = [Hello("ann", SOLVER_VERSION, b"", 0), Update("ann", SOLVER_VERSION, 2, likes(2))]
    odd = mutants([votes[0], votes[-1], *others, MESSAGES["commit"]]) | st.binary(max_size=20)
    for payload in data.draw(st.lists(odd, min_size=1, max_size=3)):
        stage.coordinator.receive(payload)
    stage.wait(3 * PATIENCE)
    assert stage.coordinator.is_idle
    stage.restart_coordinator()
    stage.open_epoch()
    stage.wait(2 * PATIENCE)
    assert stage.record.committed_epoch == 2
    assert "cy" in stage.record.caches
