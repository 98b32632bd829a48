import itertools

import numpy as np
import pytest

from d2dcache.mobility.contacts import Contacts
from d2dcache.mobility.movement import Movement
from d2dcache.mobility.scoring import SAMPLE_TIMES, ContactScorer
from d2dcache.planner import Settings, solve
from tests.mobility.traces import HOUR, contacts_of, meets, present_hours, random_rows

PEOPLE = [f"p{n}" for n in range(5)]


@pytest.mark.parametrize("seed", range(12))
def test_links_are_those_of_a_brute_force_twin(seed):
    rows, deadline = random_rows(seed), seed % 4 * 3 * HOUR
    users = ["p3", "stranger", "p0", "p4"]
    links = Movement(contacts_of(rows), deadline).links(users)
    for (row, user), (column, holder) in itertools.permutations(enumerate(users), 2):
        met = [meets(rows, user, holder, time, deadline) for time in present_hours(rows, user)]
        assert links[row, column] == pytest.approx(np.mean(met or [0]))


@pytest.mark.parametrize("seed", range(12))
def test_reach_and_scores_are_those_of_a_brute_force_twin(seed):
    random, cut, deadline = (
        np.random.default_rng(seed),
        20 * HOUR,
        [2 * HOUR, 0, 9 * HOUR][seed % 3],
    )
    rows = random_rows(seed, count=seed * 4 + 2)
    later = [(a, b, max(start, cut), end) for a, b, start, end in rows if end >= cut]
    contacts = contacts_of(rows, PEOPLE).between(since=cut)
    askers, times = random.integers(5, size=30), random.integers(40, 130, size=30) * HOUR / 2
    assert Movement(contacts, deadline).reach(PEOPLE, askers, times).tolist() == [
        [row != k and meets(later, PEOPLE[row], PEOPLE[k], time, deadline) for k in range(5)]
        for row, time in zip(askers, times, strict=True)
    ]
    scorer = ContactScorer(contacts.by_person(PEOPLE), deadline)
    held, files = random.random((5, 6)) < 0.3, random.integers(6, size=10)
    holders = [[PEOPLE[holder] for holder in np.flatnonzero(held[:, file])] for file in files]

    def met(user, time):
        return [
            user in each or any(meets(later, user, other, time, deadline) for other in each)
            for each in holders
        ]

    for row, user in enumerate(PEOPLE):
        if hours := present_hours(later, user):
            by_hour = np.array([met(user, hour) for hour in hours])
            # Each change from met to missed can fall on the wrong side of one moment.
            slack = np.diff(by_hour, axis=0).sum(axis=0) / SAMPLE_TIMES + 1e-12
            assert (abs(scorer.met(row, held, files) - by_hour.mean(axis=0)) <= slack).all()


@pytest.mark.parametrize("deadline", [300, 1800, 7200])
def test_poisson_contacts_give_the_exponential_law(deadline):
    random, rates, length = np.random.default_rng(0), np.array([1, 2, 0.5]) / HOUR, 50_000 * HOUR
    pair = np.arange(3).repeat(random.poisson(rates * length))
    times = random.uniform(0, length, len(pair))
    contacts = Contacts.of("abc", pair, (pair + 1) % 3, times, times)
    links = Movement(contacts, deadline).links("abc")
    for found in (links[[0, 1, 2], [1, 2, 0]], links[[1, 2, 0], [0, 1, 2]]):
        assert found == pytest.approx(1 - np.exp(-rates * deadline), rel=0.02)


def test_nights_do_not_thin_a_link():
    day = [("a", "b", 0, HOUR), ("a", "c", 3 * HOUR, 4 * HOUR)]
    week = [(a, b, s + n * 24 * HOUR, e + n * 24 * HOUR) for a, b, s, e in day for n in range(5)]
    assert Movement(contacts_of(week), 0).links("abc")[0].tolist() == [1, 0.25, 0.25]


def planned(rows):
    """For six people of much the same taste, with one slot each."""
    users = [f"p{n}" for n in range(6)]
    tastes = np.array([[0.5, 0.3, 0.1, 0.1], [0.5, 0.1, 0.3, 0.1]] * 3)
    problem = Settings(cache_size=1, objective="hit-rate").problem(tastes)
    linked, linking = Movement(contacts_of(rows), 0).linked(problem, users)
    return linking.trust, solve(linked).caches.tolist(), solve(problem, "selfish").caches.tolist()


def couples(start, end):
    return [(f"p{one}", f"p{one + 1}", start, end) for one in (0, 2, 4)]


def test_lasting_company_is_trusted_as_far_as_the_best_plan_needs():
    trust, caches, selfish = planned(couples(0, 8 * HOUR))
    assert trust == 0.5
    assert caches != selfish


def test_a_contact_of_a_second_earns_no_trust():
    others = [(f"p{n}", "outsider", 0, 8 * HOUR) for n in range(6)]
    assert planned([*others, ("p0", "p1", HOUR, HOUR + 1)])[0] == 0


def test_a_contact_that_starts_at_the_cut_is_not_in_the_past():
    rows = [("a", "c", 0, HOUR), ("a", "b", HOUR, 2 * HOUR), ("b", "c", 2 * HOUR, 2 * HOUR)]
    past, later = Movement(contacts_of(rows), HOUR).cut(HOUR)
    assert (past.links("ab")[0, 1], later.links("ab")[0, 1]) == (0, 1)
    assert later.links("bc")[0, 1] == 1  # The trace's own end is no cut.


def test_company_that_does_not_last_leaves_everyone_selfish():
    evening = [(f"p{n}", "outsider", 4 * HOUR + 1, 8 * HOUR) for n in range(6)]
    trust, caches, selfish = planned(couples(0, 4 * HOUR - 1) + evening)
    assert trust < 0.5
    assert caches == selfish


def test_a_calibration_with_nothing_to_go_on_supports_no_trust():
    morning = [(f"p{n}", "outsider", 0, 6 * HOUR) for n in range(6)]
    trust, caches, selfish = planned(morning + couples(6 * HOUR + 1, 8 * HOUR))
    assert (trust, caches) == (0, selfish)
