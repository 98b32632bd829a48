from d2dcache.coordinator.history import Incident
from d2dcache.runtime.diagrams import EpochLog, message_diagram
from d2dcache.runtime.station_links import COMMITTED, LoggedMessage


def drawn(*lines):
    rows = message_diagram(EpochLog("office", 1, list(lines))).rows
    return [(row.text, {lane: mark.text for lane, mark in row.marks.items()}) for row in rows]


def test_like_messages_share_a_row_but_never_pass_one_that_goes_the_other_way():
    assert drawn(
        LoggedMessage(1.0, "proposal", ("bob",), True, "lost"),
        LoggedMessage(1.0, "proposal", ("ann", "cy"), True),
        LoggedMessage(1.0, "vote", ("ann",), False),
        LoggedMessage(1.0, "vote", ("cy",), False),
        LoggedMessage(1.0, "proposal", ("bob",), True),
        LoggedMessage(1.0, "vote", ("bob",), False, "lost"),
    ) == [
        ("Proposal, lost", {0: "●", 2: "✕"}),
        ("Proposal", {0: "●", 1: "▶", 3: "▶"}),
        ("Vote", {0: "◀", 1: "●", 3: "●"}),
        ("Proposal", {0: "●", 2: "▶"}),
        ("Vote, lost", {0: "✕", 2: "●"}),
    ]


def test_a_long_epoch_keeps_its_incidents_and_its_commit_and_counts_what_it_leaves_out():
    hellos = [LoggedMessage(float(n), "hello", ("ann",), False) for n in range(1000)]
    fault, commit = Incident("partition", "bob", time_s=0.0), Incident(COMMITTED, time_s=900.0)
    texts = [text for text, _ in drawn(fault, *hellos[:900], commit, *hellos[900:])]
    left_out = [int(text.split()[1]) for text in texts if text.endswith("left out")]
    assert (texts[0], texts.count("the plan is committed")) == ("bob was cut off", 1)
    assert len(texts) - len(left_out) == 1002 - sum(left_out) == 60
