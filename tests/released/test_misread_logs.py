"""Interrupted jobs of e1be488 on web logs. It counted the failed requests in statuses.csv, and in
access.log it added up repeated ranges, which matters only to a job that uses sizes."""

import shutil
from pathlib import Path

import pytest

import d2dcache
from d2dcache.common.errors import InputError

GOLDEN = Path(__file__).parent / "golden" / "logs-e1be488"
LATER = GOLDEN.with_name("logs-73248df")
"""That release took a title for the file whatever its season, and Unix times for users."""
STUDY = {"users": 3, "realisations": 2, "designs": ["throughput"], "sweep": {"cache_size": [1, 2]}}
DIFFERS = "cannot resume .*: (its files|the preferences of|the samples of).* differ from"
RESUMED = {"out": "out", "resume": True, "backend": "local"}


@pytest.fixture(autouse=True)
def beside_the_inputs(tmp_path, monkeypatch):
    shutil.copytree(GOLDEN, tmp_path, dirs_exist_ok=True)
    (tmp_path / "out").mkdir()
    monkeypatch.chdir(tmp_path)


def test_a_run_that_read_its_log_rightly_goes_on():
    shutil.copy("access.sqlite", "out/journal.sqlite")
    released = "7e8f4f3c36aa75402a142e5861c0e0377a8e8d2c23d15506f34963bfcc0f8402"
    assert d2dcache.run(**RESUMED).digest == released


@pytest.mark.parametrize("name", ["statuses", "access-sizes"])
def test_a_run_that_misread_its_log_verifies_and_says_why_it_cannot_go_on(name):
    shutil.copy(f"{name}.sqlite", "out/journal.sqlite")
    with pytest.raises(InputError, match=DIFFERS):
        d2dcache.run(**RESUMED)
    stored = d2dcache.verify("out")
    assert (stored.epochs_checked, stored.mismatches) == (1, 0)


def test_a_sweep_that_read_its_log_rightly_goes_on():
    shutil.copy("access.jsonl", "out/samples.jsonl")
    rows = d2dcache.sweep(log="access.log", **STUDY, **RESUMED).rows()
    values = [row["value"] for row in rows if "throughput_bps" in row.values()]
    assert values == pytest.approx([79078147.0682937, 127974682.0789637], rel=1e-12)


def test_a_sweep_that_misread_its_log_says_why_it_cannot_go_on():
    shutil.copy("statuses.jsonl", "out/samples.jsonl")
    with pytest.raises(InputError, match=DIFFERS):
        d2dcache.sweep(log="statuses.csv", **STUDY, **RESUMED)


def test_a_run_of_this_release_goes_on_with_the_corrected_reading():
    first = d2dcache.run(log="statuses.csv", users=3, cache_size=1, backend="local", out="out")
    assert d2dcache.run(**RESUMED).digest == first.digest


@pytest.mark.parametrize(
    ("name", "cause"),
    [("titles", DIFFERS), ("no-user", "A log needs a user")],
)
def test_jobs_of_73248df_that_misread_verify_and_say_why_they_cannot_go_on(name, cause):
    shutil.copy(LATER / f"{name}.sqlite", "out/journal.sqlite")
    shutil.copy(LATER / f"{name}.jsonl", "out/samples.jsonl")
    study = {"users": 3, "cache_size": 1, "realisations": 2, "designs": ["throughput"]}
    with pytest.raises(InputError, match=cause):
        d2dcache.run(log=[LATER / f"{name}.csv"], **RESUMED)
    with pytest.raises(InputError, match=cause):
        d2dcache.sweep(log=LATER / f"{name}.csv", estimator="counts", **study, **RESUMED)
    stored = d2dcache.verify("out")
    assert (stored.epochs_checked, stored.mismatches) == (2, 0)


def test_a_run_of_73248df_goes_on_once_all_its_events_are_named():
    shutil.copy(LATER / "right.sqlite", "out/journal.sqlite")
    released = "a4fec9ffbbdf4324daf6e11eede7826021f072128ce766c266fc1a9069ec5180"
    with pytest.raises(InputError, match="kind of event"):
        d2dcache.run(log=[LATER / "right.csv"], **RESUMED)
    where = {"event": ["view", "like"]}
    assert d2dcache.run(log=[LATER / "right.csv"], where=where, **RESUMED).digest == released
