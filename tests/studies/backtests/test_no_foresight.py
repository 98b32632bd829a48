"""Changing the rows after a moment changes nothing that any device did before it."""

from dataclasses import replace

import numpy as np
import pytest

from d2dcache.demand import Member
from tests.studies.backtests.backtests import AT_ZERO, made_up_log, most_watched, played
from tests.studies.backtests.logs import log_of

START, CHANGE_S = 1.7e9, 45_000
"""The log lasts 54,000 s, and is cut at 38,800 s."""
TIMES = np.arange(900) * 60
IS_LATER = TIMES >= CHANGE_S


def history(log, **options):
    """By cluster: each plan, request and holder before the change; and all the holders."""
    usual = {"split": "2023-11-15T09:00", "replan": "30min", "estimator": most_watched}
    earlier, holders = [], []
    for play, steps in played(log, **usual | options)[1]:
        requests = [
            each for step in steps for each in step.requests if each.time < START + CHANGE_S
        ]
        plans = [
            (
                step.reach,
                step.prefetches,
                {name: plan_of(each) for name, each in step.parts.items()},
            )
            for step in steps
            if step.moment.time <= START + CHANGE_S
        ]
        met = {name: each.holders[: len(requests)] for name, each in play.records.items()}
        earlier.append((plans, requests, met))
        holders.append(play.records["adaptive"].holders)
    assert all(len(plans) == 4 and len(requests) > 10 for plans, requests, _ in earlier)
    return earlier, holders


def plan_of(parts):
    return {
        user: (part.files, part.requests, [*map(part.expected, part.catalogue.column)])
        for user, part in parts.items()
    }


def changing_log(change=None):
    """People keep coming, and so do files. A change is made to the later rows alone."""
    random = np.random.default_rng(0)
    user = 10 + (random.random(900) ** 0.5 * (1 + np.arange(900) // 40)).astype(int)
    file, times = 10 + random.zipf(1.3, 900) % 40, TIMES
    if change == "altered":  # The new ids sort before all others.
        user = np.where(IS_LATER, np.arange(900) % 3 + 9, user)
        file = np.where(IS_LATER, random.integers(30, size=900), file)
        times = times + IS_LATER * 777
    elif change == "added":  # By the whole log's count, these users would need another cluster.
        user = np.append(user, random.integers(6, size=200))
        file = np.append(file, random.integers(90, size=200))
        times = np.append(times, random.uniform(CHANGE_S, 60_000, 200))
    elif change == "removed":
        user, file, times = user[~IS_LATER], file[~IS_LATER], times[~IS_LATER]
    return replace(log_of(user, file, times), sizes=1.0 + file % 4 + 5 * (times >= CHANGE_S))


@pytest.mark.parametrize(
    "options",
    [
        {"users": 12, "cache_size": 3, "inactive": 1, "upload_limit": 4},
        {"users": 7, "clusters": 2, "cache_size": 3, "files": 20},
        {"users": 24, "capacity": 6},
        {"users": 12, "cache_size": 3, "min_events": 8},
        {"members": [Member(f"u{n:04}") for n in range(9, 33)], "cache_size": 3},
    ],
)
def test_later_requests_change_nothing_earlier(options):
    before, holders = history(changing_log(), link=0.7, **options)
    for change in ("altered", "added", "removed"):
        after, other_holders = history(changing_log(change), link=0.7, **options)
        assert before == after, change
        assert holders != other_holders


def test_the_plan_of_a_logs_last_moment_does_not_wait_for_later_rows():
    rows = [("ann", file, day * 86_400) for day in range(-3, 3) for file in "xyz"]
    _, (cluster,) = played(made_up_log(*rows), replan="1d", **AT_ZERO)
    assert [len(step.requests) for step in cluster.steps] == [3, 3, 3]


def test_later_contacts_change_nothing_earlier(tmp_path):
    one, start = np.random.default_rng(1).integers(20, size=2000), np.linspace(0, 54_000, 2000)

    def with_trace(is_changed):
        # A request may wait for a contact, but no longer than the deadline.
        other = (one + 1 + (is_changed & (start > CHANGE_S + 300))) % 20
        rows = (
            f"u{a + 10:04},u{b + 10:04},{s:.0f},{s + 400:.0f}"
            for a, b, s in zip(one, other, START + start, strict=True)
        )
        (tmp_path / "trace.csv").write_text("\n".join(["a,b,start,end", *rows]))
        trace = {"contacts": tmp_path / "trace.csv", "deadline": "5min"}
        return history(changing_log(), cache_size=3, **trace)

    (before, holders), (after, other_holders) = with_trace(False), with_trace(True)
    assert before == after
    assert holders != other_holders
