"""Interrupted jobs of e1be488 on web logs. It counted the failed requests in statuses.csv, and in
access.log it added up repeated ranges, which matters only to a job that uses sizes."""

import shutil
from pathlib import Path

import pytest

import d2dcache
from d2dcache.planner import InputError

GOLDEN = Path(__file__).parent / "golden" / "logs-e1be488"
STUDY = {"users": 3, "realisations": 2, "designs": ["throughput"], "sweep": {"cache_size": [1, 2]}}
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


@pytest.mark.parametrize(("name", "cause"), [("statuses", "statuses"), ("access-sizes", "sizes")])
def test_a_run_that_misread_its_log_verifies_and_says_why_it_cannot_go_on(name, cause):
    shutil.copy(f"{name}.sqlite", "out/journal.sqlite")
    with pytest.raises(InputError, match=f"read the log's {cause} differently"):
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
    with pytest.raises(InputError, match="read the log's statuses differently"):
        d2dcache.sweep(log="statuses.csv", **STUDY, **RESUMED)


def test_a_run_of_this_release_goes_on_with_the_corrected_reading():
    first = d2dcache.run(log="statuses.csv", users=3, cache_size=1, backend="local", out="out")
    assert d2dcache.run(**RESUMED).digest == first.digest
