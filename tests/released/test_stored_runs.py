"""Runs that release 23909e0 began. Each was cut off just after a state was sealed in epoch 3."""

import json
import shutil
from pathlib import Path

import pytest

import d2dcache

GOLDEN = Path(__file__).parent / "golden"
RUNS = json.loads((GOLDEN / "runs-23909e0.json").read_text())


@pytest.fixture(autouse=True)
def beside_the_log(tmp_path, monkeypatch):
    shutil.copy(GOLDEN / "views.csv", tmp_path)
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("name", [name for name, run in RUNS.items() if "epochs_checked" in run])
def test_an_interrupted_run_verifies_and_resumes_to_the_released_digest(name):
    Path("run").mkdir()
    shutil.copy(GOLDEN / f"{name}-23909e0.sqlite", "run/journal.sqlite")
    stored = d2dcache.verify("run")
    assert (stored.epochs_checked, stored.mismatches) == (RUNS[name]["epochs_checked"], 0)
    assert d2dcache.run(out="run", resume=True).digest == RUNS[name]["digest"]
    assert d2dcache.verify("run").mismatches == 0


@pytest.mark.parametrize("name", RUNS)
def test_a_new_run_gives_the_released_digest_and_metrics(name):
    result = d2dcache.run(**RUNS[name]["scenario"])
    assert result.digest == RUNS[name]["digest"]
    assert result.downloads == RUNS[name]["downloads"]
    scored = {"planned": result.metrics, **result.baselines}
    for design, throughput_bps in RUNS[name]["throughput_bps"].items():
        assert scored[design].throughput_bps == pytest.approx(throughput_bps, rel=1e-12)
