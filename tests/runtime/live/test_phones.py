"""Devices with their own sizes and upload limits in a live run, and moves between clusters."""

import math
import threading
from itertools import count

import pytest

import d2dcache
from d2dcache import InputError, LiveRun
from d2dcache.coordinator import Journal
from tests.runtime.placements import use_a_host_for_each_user

FILES = list("abcdef")
TASTE = [6, 5, 4, 3, 2, 1]


@pytest.fixture(params=["shared", "per-user"])
def placed(request, monkeypatch):
    if request.param == "per-user":
        use_a_host_for_each_user(monkeypatch)


def start(**options):
    return LiveRun(FILES, **{"cache_size": 2, "link": 1, "backend": "local"} | options)


def test_each_device_gets_a_cache_of_its_own_size_also_after_a_resume(placed, tmp_path):
    with start(out=tmp_path) as live:
        home = live.cluster("home")
        sizes = {"ann": 0, "bob": None, "cy": 3}
        ann, _, cy = (home.join(user, TASTE, cache_size=size) for user, size in sizes.items())
        assert [*map(len, home.agree().caches.values())] == [0, 2, 3]
        assert (ann.request("a").source, ann.cache) == ("neighbour", [])
        cy.update(cache_size=1)
        ann.update(cache_size=50)
        assert len(cy.cache) == 1
    with LiveRun(out=tmp_path, resume=True, backend="local") as live:
        home = live.cluster("home")
        assert len(home.members["cy"].cache) == 1
        assert [*map(len, home.agree().caches.values())] == [6, 2, 1]
        assert home.members["ann"].cache == FILES
    assert d2dcache.verify(tmp_path).mismatches == 0


def test_an_upload_limit_outlasts_updates_and_a_resume_until_the_next_plan(placed, tmp_path):
    def holders(cluster, requests):
        return [each.holder for each in cluster.play([("cy", "a")] * requests)]

    with start(out=tmp_path, upload_limit=1, solver="selfish") as live:
        home = live.cluster("home")
        ann, _ = home.join("ann", TASTE), home.join("bob", TASTE, upload_limit=3)
        home.join("cy", TASTE, cache_size=0)
        home.agree()
        assert holders(home, 2) == ["ann", "bob"]
        ann.update(upload_limit=2)
        assert holders(home, 2) == ["ann", "bob"]
    with LiveRun(out=tmp_path, resume=True, backend="local") as live:
        home = live.cluster("home")
        assert holders(home, 2) == ["bob", None]
        home.agree()
        assert holders(home, 6) == ["ann"] * 2 + ["bob"] * 3 + [None]
        home.members["ann"].update(upload_limit=math.inf)
        assert holders(home, 9) == ["ann"] * 9


@pytest.mark.parametrize("key", ["cache_size", "upload_limit"])
@pytest.mark.parametrize("value", [-1, 1.5, "2GB", math.nan, True, [1]])
def test_a_bad_limit_changes_nothing(key, value):
    with start() as live:
        home = live.cluster("home")
        ann = home.join("ann", TASTE)
        for call in (lambda **bad: home.join("bob", TASTE, **bad), ann.update):
            with pytest.raises(InputError, match=key):
                call(**{key: value})
        assert home.agree().caches == {"ann": ["a", "b"]}


def test_a_user_who_moves_downloads_only_new_files(placed, tmp_path):
    with start(out=tmp_path, solver="selfish") as live:
        home, office = live.cluster("home"), live.cluster("office")
        ann = home.join("ann", TASTE, cache_size=3)
        home.agree()
        ann.move("office")
        assert (home.members, office.members, ann.cache) == ({}, {"ann": ann}, ["a", "b", "c"])
        assert ann.request("a").source == "own"
        ann.update({"a": 1, "b": 1, "f": 1})
        outcome = office.agree()
        assert outcome.caches == {"ann": ["a", "b", "f"]}
        assert outcome.downloads == office.traffic.downloads == 1
        ann.move(home)
    with LiveRun(out=tmp_path, resume=True, backend="local") as live:
        assert live.cluster("home").members["ann"].cache == ["a", "b", "f"]
        assert live.cluster("home").agree().downloads == 0
    assert d2dcache.verify(tmp_path).mismatches == 0


def test_a_refill_cost_keeps_what_a_user_brings():
    with start(refill_cost=1e12) as live:
        ann = live.cluster("home").join("ann", {"e": 1, "f": 1})
        live.agree()
        ann.update(TASTE)
        ann.move("office")
        assert live.cluster("office").agree().caches == {"ann": ["e", "f"]}


def test_files_outside_the_library_move_too_and_a_crash_still_empties_the_cache(placed):
    with start(caching="lru") as live:
        ann = live.cluster("home").join("ann", TASTE)
        live.cluster("home").play([(ann, "new"), (ann, "c")])
        ann.move(office := live.cluster("office"))
        assert ann.cache == ["c", "new"]
        office.inflict("kill-agent", ann)
        office.agree()
        assert ann.cache == []


def test_a_move_that_cannot_be_made_changes_nothing():
    with start() as live, start() as other:
        home, office = live.cluster("home"), live.cluster("office")
        ann, twin = home.join("ann", TASTE), office.join("ann", TASTE)
        for target, cause in (office, "already"), (other.cluster("x"), "another run"), (None, "id"):
            with pytest.raises(InputError, match=cause):
                ann.move(target)
        ann.move(home)
        assert (home.members, office.members) == ({"ann": ann}, {"ann": twin})
        ann.leave()
        with pytest.raises(InputError, match="has left"):
            ann.move("new")
        assert list(live.clusters) == ["home", "office"]


class Killed(BaseException):
    pass


def test_after_a_crash_at_any_write_the_user_is_in_exactly_one_cluster(tmp_path, monkeypatch):
    def dying(write):
        def call(*arguments):
            if not next(writes_left):
                raise Killed
            write(*arguments)

        return call

    places = []
    for writes in count():
        out, writes_left = tmp_path / str(writes), count(writes, -1)
        with start(out=out) as live, monkeypatch.context() as patch:
            ann = live.cluster("home").join("ann", TASTE)
            live.cluster("office"), live.agree()
            patch.setattr(Journal, "append", dying(Journal.append))
            patch.setattr(Journal, "store_meta", dying(Journal.store_meta))
            try:
                ann.move("office")
                break
            except Killed:
                pass
        with LiveRun(out=out, resume=True, backend="local") as live:
            (place,) = (each for each in live.clusters.values() if "ann" in each.members)
            assert place.members["ann"].cache == ["a", "b"]
            places.append(place.name)
            live.cluster("home" if place.name == "office" else "office").join("ann", TASTE)
        with LiveRun(out=out, resume=True, backend="local") as live:  # No note is left to mislead.
            assert all("ann" in each.members for each in live.clusters.values())
    assert places == ["home", "home", "office", "office"]


def test_threads_that_move_users_in_opposite_directions_do_not_block_each_other():
    with start() as live:
        clusters = [live.cluster("home"), live.cluster("office")]
        ann, bob = clusters[0].join("ann", TASTE), clusters[1].join("bob", TASTE)
        works = [
            lambda: [ann.move(each) for each in clusters[::-1] * 10],
            lambda: [bob.move(each) for each in clusters * 10],
            lambda: [ann.request("z") for _ in range(40)],
        ]
        threads = [threading.Thread(target=work, daemon=True) for work in works]
        for thread in threads:
            thread.start()
        for thread in threads:
            thread.join(60)
        assert [[*each.members] for each in clusters] == [["ann"], ["bob"]]
        assert sum(each.traffic.requests for each in clusters) == 40
