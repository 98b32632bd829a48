"""The rules at the top of policies/adaptive.py. Users are small letters, and files capitals."""

import pickle
import string

import numpy as np
import pytest

import d2dcache
from d2dcache.agents.policies import Lru
from tests.agents.caches import Devices

FILES = string.ascii_uppercase


def test_the_first_holder_in_reach_serves_and_every_message_is_counted():
    devices = Devices({"a": "X", "b": "X", "c": "X", "d": "Y"}, rule="shared-lru")
    assert devices.request("d", "Y") == "d"
    assert devices.totals.messages == 0
    assert devices.request("d", "X", reach=["c", "b"]) == "b"
    assert devices.totals.messages == 5  # A query, two answers, a fetch and a transfer.
    assert devices.request("d", "X", reach=[]) is None
    assert (devices.totals.uploads, devices.totals.downloads) == ({"b": 1}, 1)


def test_a_holder_that_sends_nothing_is_passed_over():
    devices = Devices({"a": "X", "b": "X", "c": ""})
    devices.group._holders["Y"] = {"a"}  # It answers for a file that it has since dropped.
    assert devices.request("c", "Y") is None
    assert devices.request("c", "X") == "a"


@pytest.mark.parametrize(("price", "held"), [(0.1, "X"), (0.9, "P")])
def test_a_planned_file_is_prefetched_by_its_owner_if_it_gains_more_than_its_price(price, held):
    devices = Devices({"a": "P", "b": "Q"}, prices=(price, 0.05))
    devices.plan({"a": "X"}, {"b": {"X": 5, "Y": 4}})
    assert devices.holdings() == {"a": held, "b": "Q"}
    assert devices.totals.prefetches == (held == "X")


@pytest.mark.parametrize(("is_heard", "held"), [(True, "P"), (False, "X")])
def test_a_file_that_a_neighbour_announces_is_neither_prefetched_nor_moved(is_heard, held):
    devices = Devices({"a": "P", "b": "X"})
    devices.plan({"a": "X"}, {"b": {"X": 5}}, reach=None if is_heard else lambda _: [])
    assert devices.holdings() == {"a": held, "b": "X"}
    assert not devices.passed


@pytest.mark.parametrize(("price", "held"), [(0.0, "Y"), (0.9, "X")])
def test_a_second_copy_is_kept_only_if_transfers_are_dear(price, held):
    devices = Devices({"a": "X", "b": "Y"}, prices=(1, price))
    devices.plan({}, {"a": {"X": 1, "Y": 1}, "b": {"X": 9}})
    for _ in range(3):
        devices.request("b", "X")
    assert devices.holdings() == {"a": "X", "b": held}


@pytest.mark.parametrize(
    ("options", "held"), [({}, "Y"), ({"prices": (1, 0.6)}, "Q"), ({"pools": False}, "Q")]
)
def test_a_missed_file_is_passed_to_who_gains_most_if_that_pays(options, held):
    devices = Devices({"a": "X", "b": "Z", "c": "Q"}, **{"prices": (1, 0.05)} | options)
    devices.plan({}, {user: {"X": 9, "Y": 5, "Z": 1} for user in "abc"})
    assert devices.request("a", "Y") is None
    assert devices.holdings() == {"a": "X", "b": "Z", "c": held}
    assert devices.passed == (held == "Y")


def test_of_two_copies_the_one_that_is_never_fetched_gives_way():
    devices = Devices({"a": "X", "b": "X", "c": "Z"}, prices=(1, 0.05))
    tastes = {user: {"X": 9, "Y": 3, "Z": 9} for user in "abc"}
    devices.plan({}, tastes, reach=lambda _: [])
    assert [devices.request("c", "X") for _ in range(5)] == ["a"] * 5
    devices.request("b", "Y")
    assert devices.holdings() == {"a": "X", "b": "Y", "c": "Z"}


def test_favourites_that_no_plan_knows_outlast_files_that_are_asked_for_once():
    devices = Devices({"a": ""}, capacity=6, prices=(1, 0))
    devices.plan({}, {"a": {"X": 50}})
    holders = []
    for turn in range(120):  # Under LRU, every request would miss.
        for once in range(3):
            devices.request("a", f"{turn} {once}")
        holders.append(devices.request("a", f"favourite {turn % 3}"))
    assert holders[60:] == ["a"] * 60


def test_only_planned_holders_in_reach_keep_a_device_from_prefetching():
    links = np.array([[1, 0, 0, 1], [0, 1, 1, 0], [0, 1, 1, 0], [1, 0, 0, 1]], float)
    devices = Devices(dict.fromkeys("abcd", ""))
    tastes = {user: {"X": 5} for user in "abcd"}
    devices.plan(dict.fromkeys("abc", "X"), tastes, links, reach=lambda _: [])
    assert devices.holdings() == {"a": "X", "b": "X", "c": "", "d": ""}


def test_a_large_cache_is_announced_in_parts_that_the_protocol_allows():
    files = [f"f{n}" for n in range(2500)]
    heard = []

    class Announcing(Lru):
        on_inventory = heard.append

        def on_plan(self, plan):
            self.device.announce()

    Devices({"a": files, "b": ""}, capacity=2500, policy=Announcing).plan({}, {"a": {"X": 1}})
    assert [file for each in heard for file in each.files] == files
    assert len(heard) > 1


def random_play(seed, askers, reach, other_seed=0):
    """Plans and requests at random. Only those of `askers` follow `seed`; yields after each."""
    random, others = np.random.default_rng(seed), np.random.default_rng([seed, other_seed])
    sizes = dict(zip(FILES, random.integers(1, 8, 26).tolist(), strict=True))
    popularity = dict(zip(FILES, (random.random(26) / 26).tolist(), strict=True))
    fitting = [file for file in FILES if sizes[file] <= 6]
    held = {
        user: [(random if user in askers else others).choice(fitting).item()] for user in "abcdef"
    }
    devices = Devices(held, 6, (0.02, [0, 0.05, 2][seed % 3]), sizes, popularity)
    for step in range(150):
        if step % 50 == 0:
            tastes = {user: dict(zip(FILES, random.random(26) ** 4, strict=True)) for user in held}
            caches = {user: random.choice(list(FILES), 2, replace=False).tolist() for user in held}
            devices.plan(caches, tastes, 0.9, reach)
        user = random.choice(list(held)).item()
        file = FILES[(random if user in askers else others).zipf(1.3) % 26]
        before = devices.holdings(), devices.passed
        holder = devices.request(user, file, reach(user))
        yield devices, user, file, holder, *before


@pytest.mark.parametrize("seed", range(6))
def test_nothing_out_of_reach_changes_what_a_device_does(seed):
    def reach(user):
        return [each for each in ("abc" if user in "abc" else "def") if each != user]

    def states(other_seed, users):
        play = random_play(seed, "abc", reach, other_seed)
        return [
            (holder if user in users else "", [devices.holdings()[u] for u in users])
            for devices, user, _, holder, *_ in play
        ]

    assert states(1, "abc") == states(2, "abc")
    assert states(1, "def") != states(2, "def")


@pytest.mark.parametrize("seed", range(9))
def test_no_cache_is_overfull_and_no_request_moves_more_than_it_asked_for(seed):
    def reach(user):
        return [each for each in "abcde" if each != user]

    for devices, user, file, holder, held, passed in random_play(seed, "abcdef", reach):
        assert holder == next((each for each in [user, *reach(user)] if file in held[each]), None)
        assert all(sum(map(devices.size, files)) <= 6 for files in devices.holdings().values())
        moved = devices.passed - passed
        assert moved <= (0 if holder else devices.size(file))
    assert bool(devices.passed) == (seed % 3 < 2)


def test_memory_does_not_grow_with_ever_new_files():
    devices, sizes = Devices({"a": "X", "b": "Y"}, capacity=3), []
    devices.plan({}, {"a": {"X": 1}})
    for number in range(4000):
        devices.request("ab"[number % 2], f"{number:05}")
        if number % 10 == 0:
            sizes.append(len(pickle.dumps(devices.caches)))
    assert max(sizes[200:]) <= 1.05 * max(sizes[:200])


def test_without_a_plan_it_keeps_the_popular_files():
    devices = Devices({"a": ""}, 3, popularity={"X": 0.3, "Y": 0.3})
    for file in "XABCYDEFG":
        devices.request("a", file)
    assert devices.holdings()["a"].endswith("XY")


@pytest.mark.parametrize(("requests", "held"), [(2, "X"), (0.01, "")])
def test_nothing_is_prefetched_where_few_requests_are_expected(requests, held):
    devices = Devices({"a": "", "b": ""})
    devices.plan({"a": "X"}, {"b": {"X": requests}})
    assert devices.holdings() == {"a": held, "b": ""}


@pytest.mark.parametrize(("clusters", "users", "requests"), [(10, 5, 10), (1, 10, 300)])
def test_it_keeps_up_with_a_plan_that_is_right(clusters, users, requests):
    options = {"clusters": clusters, "users": users, "requests": requests, "objective": "hit-rate"}
    policies = d2dcache.run(policy="adaptive", backend="local", **options).traffic.policies
    assert policies["adaptive"].cost < min(1.04 * policies["plan"].cost, policies["lru"].cost)
