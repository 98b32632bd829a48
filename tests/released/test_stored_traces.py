"""Runs of e1be488 on traces that now give other links.

Each was cut off in the second epoch of its first cluster, before its second cluster was founded.
"""

import json
import shutil
from pathlib import Path

import pytest

import d2dcache

GOLDEN = Path(__file__).parent / "golden" / "traces-e1be488"
RUNS = json.loads((GOLDEN / "runs.json").read_text())
SCENARIO = {"log": "views.csv", "members": "members.csv", "deadline": "5min", "cache_size": 1}


@pytest.fixture
def stored(trace, tmp_path, monkeypatch):
    shutil.copytree(GOLDEN, tmp_path / "here")
    monkeypatch.chdir(tmp_path / "here")
    Path("run").mkdir()
    shutil.copy(Path(trace).with_suffix(".sqlite"), "run/journal.sqlite")
    verified = d2dcache.verify("run")
    assert (verified.epochs_checked, verified.mismatches) == (1, 0)
    return RUNS[trace]


def outcome(result):
    figures = {"trust": result.contacts.trust, "hit_rate": pytest.approx(result.metrics.hit_rate)}
    return {"digest": result.digest, **figures}


@pytest.mark.parametrize("trace", ["tied.csv", "at-the-cut.csv"])
def test_a_resume_keeps_the_links_that_a_new_run_corrects(trace, stored):
    assert outcome(d2dcache.run(out="run", resume=True)) == stored
    assert d2dcache.verify("run").mismatches == 0
    new = d2dcache.run(contacts=trace, epochs=2, backend="local", out="new", **SCENARIO)
    assert new.contacts.trust < stored["trust"]
    assert outcome(d2dcache.run(out="new", resume=True))["trust"] == new.contacts.trust


@pytest.mark.parametrize("trace", ["scans.csv"])
def test_a_resume_goes_on_if_another_reading_gives_the_links_that_it_has_stored(stored):
    assert d2dcache.run(out="run", resume=True).epochs_committed == 4
    assert d2dcache.verify("run").mismatches == 0


@pytest.mark.parametrize("trace", ["weights.txt"])
def test_a_resume_names_the_links_that_another_reading_changes(stored):
    with pytest.raises(d2dcache.InputError, match=r"the links or terms of cluster \w+ differ"):
        d2dcache.run(out="run", resume=True, contact_columns="i,j,skip,t")
    assert d2dcache.verify("run").epochs_checked == 1


@pytest.mark.parametrize("trace", ["weights.txt"])
def test_a_resume_goes_on_if_the_columns_are_named_as_they_were_read(stored):
    assert outcome(d2dcache.run(out="run", resume=True, contact_columns="i,j,start,end")) == stored


def test_a_sweep_goes_on_with_the_trust_that_it_began_with(tmp_path, monkeypatch):
    stored = Path(__file__).parent / "golden" / "traces-e1be488"
    monkeypatch.chdir(shutil.copytree(stored, tmp_path / "copy"))
    released = json.loads(Path("sweep", "hit-rates.json").read_text())

    def hit_rates(**options):
        results = d2dcache.sweep("sweep/study.toml", backend="local", **options)
        return [row["value"] for row in results.rows() if row["measure"] == "hit_rate"]

    assert hit_rates(out="sweep", resume=True) == pytest.approx(released)
    assert hit_rates() != pytest.approx(released)
