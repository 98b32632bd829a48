"""Members' own sizes and upload limits, and mixes of sizes, in `plan`, `run` and `sweep`."""

import csv
from collections import Counter

import pytest

import d2dcache
from d2dcache import InputError
from d2dcache.common.errors import InputWarning
from d2dcache.demand import Member
from tests.runtime.placements import use_a_host_for_each_user

WEIGHTS = [[5, 4, 3, 2, 1, 1]] * 3
SIZED = {"sizes": dict.fromkeys("012345", "1GB"), "capacity": "2GB"}
SMALL = {"files": 20, "epochs": 2, "link": 1, "backend": "local"}


@pytest.fixture(autouse=True)
def no_report(monkeypatch):
    monkeypatch.setattr("d2dcache.simulation.running.write_run_report", lambda *_: None)


def copies(folder):
    with (folder / "caches.csv").open() as file:
        return Counter(row["user"] for row in csv.DictReader(file))


def test_plan_reads_each_members_size(tmp_path):
    (tmp_path / "members.csv").write_text("user,cluster,cache_size\n0,k,0\n1,k,\n2,k,3\n")
    result = d2dcache.plan(WEIGHTS, members=tmp_path / "members.csv", cache_size=1, certify=True)
    assert [*map(len, result.caches.values())] == [*result.cache_sizes.values()] == [0, 1, 3]
    assert result.settings.cache_size == 1


def test_with_sizes_a_member_has_a_capacity():
    members = [Member("0", capacity=0), Member("1"), Member("2", capacity="3500MB")]
    result = d2dcache.plan(WEIGHTS, members=members, **SIZED)
    assert [*map(len, result.caches.values())] == [0, 2, 3]


@pytest.mark.parametrize(
    ("member", "options", "cause"),
    [
        (Member("0", cache_size=1), SIZED, "a capacity instead"),
        (Member("0", capacity="1GB"), {"cache_size": 1}, "add --capacity"),
        (Member("0", capacity="1h"), SIZED, "amount of data"),
        (Member("0", cache_size=-1), {"cache_size": 1}, "whole number"),
    ],
)
def test_a_size_in_the_wrong_measure_is_refused(member, options, cause):
    with pytest.raises(InputError, match=cause):
        d2dcache.plan(WEIGHTS, members=[member], **options)


def test_an_upload_limit_without_requests_warns():
    members = [Member("0", upload_limit=1)]
    with pytest.warns(InputWarning, match="upload_limit has no effect"):
        d2dcache.plan(WEIGHTS, members=members, cache_size=1)
    with pytest.warns(InputWarning, match="upload_limit has no effect"):
        d2dcache.run(members=members, requests=0, **SMALL)


def test_a_mix_is_dealt_in_turn_and_the_run_verifies_and_resumes(tmp_path):
    options = {"users": 2, "clusters": 3, "cache_sizes": "0,2,30", "out": tmp_path} | SMALL
    first = d2dcache.run(**options, policy="adaptive", refill_cost=1e4, churn={"toggle_rate": 0.3})
    assert [count for _, count in sorted(copies(tmp_path).items())] == [2, 2, 20, 20]
    assert d2dcache.verify(tmp_path).mismatches == 0
    assert d2dcache.run(out=tmp_path, resume=True).traffic == first.traffic


@pytest.mark.parametrize("is_per_user", [False, True])
@pytest.mark.parametrize("unit", ["", "GB"])
def test_only_those_who_may_upload_do(is_per_user, unit, monkeypatch, tmp_path):
    if is_per_user:
        use_a_host_for_each_user(monkeypatch)
    size = "capacity" if unit else "cache_size"
    own = {"a": (0, None), "b": (8, None), "c": (8, f"3{unit}")}
    members = [
        Member(user, upload_limit=limit, **{size: f"{room}GB" if unit else room})
        for user, (room, limit) in own.items()
    ]
    options = SMALL | (SIZED if unit else {}) | {"members": members, "requests": 200}
    result = d2dcache.run(**options, upload_limit=0, policy=["adaptive", "hashed-lru"])
    for name, policy in result.traffic.policies.items():
        assert policy.transfers * 3 * 200 * 2 == pytest.approx(3 * 2), name


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"cache_sizes": [1, 2], "cache_size": 3}, "leave out --cache-size"),
        ({"cache_sizes": "1,x"}, "whole number"),
        ({"cache_sizes": []}, "empty"),
        ({"cache_sizes": "2GB"}, "needs --capacity"),
        ({"upload_limit": "2GB"}, "files have no sizes"),
        ({"upload_limit": -1}, "0 or more"),
    ],
)
def test_bad_options_are_refused(options, cause):
    with pytest.raises(InputError, match=cause):
        d2dcache.run(**SMALL | options)


def test_a_study_can_sweep_mixes():
    study = {"files": 20, "users": 4, "pool": 30, "realisations": 2, "backend": "local"}
    mixes = {"0": 0, "0,3": 6, "3": 12}
    results = d2dcache.sweep(**study, designs=["optimal"], sweep={"cache_sizes": [*mixes]})
    for mix, downloads in mixes.items():
        assert results.estimate("downloads", "optimal", cache_sizes=mix).interval.value == downloads
