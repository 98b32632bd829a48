"""Changing the rows after a moment changes nothing that any device did before it."""

import numpy as np
import pytest

from d2dcache.demand import Member
from tests.studies.backtests.backtests import most_watched, played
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


def changing_log(is_changed):
    """People keep coming. After the change, other people ask for other files, at other times."""
    random = np.random.default_rng(0)
    user = 10 + (random.random(900) ** 0.5 * (1 + np.arange(900) // 45)).astype(int)
    file = 10 + random.zipf(1.3, 900) % 40
    if is_changed:
        user = np.where(IS_LATER, np.arange(900) % 3 + 9, user)  # The id 9 is new, and sorts first.
        file = np.where(IS_LATER, random.integers(30, size=900), file)
    return log_of(user, file, TIMES + is_changed * IS_LATER * 777)


SIZES = {"sizes": {f"f{n:05}": 1 + n % 4 for n in range(50)}, "capacity": 6}


@pytest.mark.parametrize(
    "options",
    [
        {"users": 12, "cache_size": 3, "inactive": 1},
        {"users": 24, **SIZES},
        {"users": 12, "cache_size": 3, "min_events": 8},
        {"members": [Member(f"u{n:04}") for n in range(9, 30)], "cache_size": 3},
    ],
)
def test_later_requests_change_nothing_earlier(options):
    (before, holders), (after, other_holders) = (
        history(changing_log(is_changed), link=0.7, **options) for is_changed in (False, True)
    )
    assert before == after
    assert holders != other_holders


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
        return history(changing_log(False), cache_size=3, **trace)

    (before, holders), (after, other_holders) = with_trace(False), with_trace(True)
    assert before == after
    assert holders != other_holders
