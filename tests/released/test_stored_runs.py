"""Files that the releases wrote. Each run was cut off just after a state was sealed in epoch 3."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import pytest

import d2dcache
from d2dcache.inputs import loading
from d2dcache.simulation import load_problem

GOLDEN = Path(__file__).parent / "golden"
RUNS = {
    f"{name}-{release}": run
    for release in ("23909e0", "e1be488")
    for name, run in json.loads((GOLDEN / f"runs-{release}.json").read_text()).items()
}
BACKTESTS = dict(map(json.loads, (GOLDEN / "backtests-e1be488.jsonl").read_text().splitlines()))


@pytest.fixture(autouse=True)
def beside_the_inputs(tmp_path, monkeypatch):
    for name in ("views.csv", "contacts.csv", "sizes.csv", "mine.py"):
        shutil.copy(GOLDEN / name, tmp_path)
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("name", [name for name, run in RUNS.items() if "epochs_checked" in run])
def test_an_interrupted_run_verifies_and_resumes_to_the_released_digest(name):
    Path("run").mkdir()
    shutil.copy(GOLDEN / f"{name}.sqlite", "run/journal.sqlite")
    own = {"solver": RUNS[name]["scenario"]["solver"]} if name.startswith("own-solver") else {}
    stored = d2dcache.verify("run", **own)
    assert (stored.epochs_checked, stored.mismatches) == (RUNS[name]["epochs_checked"], 0)
    assert d2dcache.run(out="run", resume=True, **own).digest == RUNS[name]["digest"]
    assert d2dcache.verify("run", **own).mismatches == 0


@pytest.mark.parametrize("name", RUNS)
def test_a_new_run_gives_the_released_digest_and_metrics(name):
    result = d2dcache.run(**RUNS[name]["scenario"])
    assert result.digest == RUNS[name]["digest"]
    assert result.downloads == RUNS[name]["downloads"]
    scored = {"planned": result.metrics, **result.baselines}
    for design, throughput_bps in RUNS[name]["throughput_bps"].items():
        assert scored[design].throughput_bps == pytest.approx(throughput_bps, rel=1e-12)


def test_a_live_run_verifies_and_goes_on_from_its_last_update():
    shutil.copytree(GOLDEN / "live-e1be488", "live")
    stored = d2dcache.verify("live")
    assert (stored.epochs_checked, stored.mismatches, stored.finished) == (3, 0, True)
    with d2dcache.LiveRun(out="live", resume=True, backend="local") as live:
        office = live.cluster("office")
        assert {user: each.cache for user, each in office.members.items()} == {
            "ann": ["news"],
            "bob": ["sport"],
        }
        office.members["bob"].update({"news": 1})
        outcomes = live.agree()
    assert outcomes["office"].caches == {"ann": ["drama"], "bob": ["news"]}
    assert (outcomes["office"].epoch, outcomes["train"].epoch) == (3, 2)
    assert d2dcache.verify("live").mismatches == 0


def test_a_saved_disagreement_opens():
    problem = load_problem(GOLDEN / "disagreement-e1be488.state")
    assert problem.preferences[:, :3].tolist() == [[0.5, 0.25, 0.125], [0, 0.25, 0.25], [0.125] * 3]
    assert (problem.links, problem.rules.cache_size) == (0.5, 1)


def leaves(value, path=""):
    if not isinstance(value, dict | list):
        return {path: value}
    items = value.items() if isinstance(value, dict) else enumerate(value)
    return {at: leaf for key, item in items for at, leaf in leaves(item, f"{path}.{key}").items()}


@pytest.mark.parametrize("line", BACKTESTS, ids=["plain", "trace", "paired"])
def test_a_backtest_gives_the_released_figures(line, command, monkeypatch):
    # Trusts tie in these calibrations, and that release took the highest.
    monkeypatch.setattr(loading, "replace", lambda contacts, **_: replace(contacts, version=1))
    released = leaves(BACKTESTS[line] | {"notes": []})
    now = leaves(json.loads(command(*line.split()).stdout))
    for path, value in released.items():
        assert now[path] == (pytest.approx(value) if isinstance(value, float) else value), path
