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
    for release in ("23909e0", "e1be488", "73248df")
    for name, run in json.loads((GOLDEN / f"runs-{release}.json").read_text()).items()
}
BACKTESTS = {
    release: dict(map(json.loads, (GOLDEN / f"backtests-{release}.jsonl").read_text().splitlines()))
    for release in ("e1be488", "73248df")
}
MAY_IMPROVE = (
    ".traffic.policies.adaptive.",
    ".traffic.policies.trending.",
    ".traffic.verdict.",
    ".traffic.rehearsed.",
)
"""The paths in a backtest's JSON whose keys are pinned, but not their values."""


@pytest.fixture(autouse=True)
def beside_the_inputs(tmp_path, monkeypatch):
    for name in ("views.csv", "contacts.csv", "sizes.csv", "mine.py", "my_policy.py"):
        shutil.copy(GOLDEN / name, tmp_path)
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("name", [name for name, run in RUNS.items() if "epochs_checked" in run])
def test_an_interrupted_run_verifies_and_resumes_to_the_released_digest(name):
    Path("run").mkdir()
    shutil.copy(GOLDEN / f"{name}.sqlite", "run/journal.sqlite")
    own = {"solver": RUNS[name]["scenario"]["solver"]} if name.startswith("own-solver") else {}
    stored = d2dcache.verify("run", **own)
    assert (stored.epochs_checked, stored.mismatches) == (RUNS[name]["epochs_checked"], 0)
    # From 73248df on, a journal names its inputs by absolute paths, and these have moved since.
    tables = ("log", "contacts", "sizes") if name.endswith("73248df") else ()
    moved = {key: value for key, value in RUNS[name]["scenario"].items() if key in tables}
    assert d2dcache.run(out="run", resume=True, **own, **moved).digest == RUNS[name]["digest"]
    assert d2dcache.verify("run", **own).mismatches == 0


@pytest.mark.parametrize("name", RUNS)
def test_a_new_run_gives_the_released_digest_and_metrics(name):
    result = d2dcache.run(**RUNS[name]["scenario"])
    assert result.digest == RUNS[name]["digest"]
    assert result.downloads == RUNS[name]["downloads"]
    scored = {"planned": result.metrics, **result.baselines}
    for design, throughput_bps in RUNS[name]["throughput_bps"].items():
        assert scored[design].throughput_bps == pytest.approx(throughput_bps, rel=1e-12)


@pytest.mark.parametrize(("release", "for_ann"), [("e1be488", "drama"), ("73248df", "news")])
def test_a_live_run_verifies_and_goes_on_from_its_last_update(release, for_ann):
    shutil.copytree(GOLDEN / f"live-{release}", "live")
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
    assert outcomes["office"].caches == {"ann": [for_ann], "bob": ["news"]}
    assert (outcomes["office"].epoch, outcomes["train"].epoch) == (3, 2)
    assert d2dcache.verify("live").mismatches == 0


def test_half_a_sweep_with_a_trace_and_an_own_solver_resumes_to_the_released_figures():
    stored = shutil.copytree(GOLDEN / "sweep-73248df", Path("sweep"))
    samples, released = (stored / "samples.jsonl").read_text(), (stored / "values.json").read_text()
    study = shutil.copy(stored / "study.toml", ".")
    results = d2dcache.sweep(
        study, solver="mine.py:shifted", out=stored, resume=True, backend="local"
    )
    values = [row["value"] for row in results.rows()]
    assert values == pytest.approx(json.loads(released), nan_ok=True)
    assert (stored / "samples.jsonl").read_text().startswith(samples)


def test_a_saved_disagreement_opens():
    problem = load_problem(GOLDEN / "disagreement-e1be488.state")
    assert problem.preferences[:, :3].tolist() == [[0.5, 0.25, 0.125], [0, 0.25, 0.25], [0.125] * 3]
    assert (problem.links, problem.rules.cache_size) == (0.5, 1)


def leaves(value, path=""):
    if not isinstance(value, dict | list):
        return {path: value}
    items = value.items() if isinstance(value, dict) else enumerate(value)
    return {at: leaf for key, item in items for at, leaf in leaves(item, f"{path}.{key}").items()}


def assert_same_figures(printed, released):
    now = leaves(json.loads(printed))
    for path, value in leaves(released | {"notes": []}).items():
        assert path in now or path.endswith(".rule")  # Only where a rehearsal chooses a rule.
        if not path.startswith(MAY_IMPROVE):
            assert now[path] == (pytest.approx(value) if isinstance(value, float) else value), path


@pytest.mark.usefixtures("rough_figures")
@pytest.mark.parametrize("line", BACKTESTS["e1be488"], ids=["plain", "trace", "paired"])
def test_a_backtest_gives_the_released_figures(line, command, monkeypatch):
    # Trusts tie in these calibrations, and that release took the highest.
    monkeypatch.setattr(loading, "replace", lambda contacts, **_: replace(contacts, version=1))
    assert_same_figures(command(*line.split()).stdout, BACKTESTS["e1be488"][line])


@pytest.mark.usefixtures("rough_figures")
@pytest.mark.parametrize("line", BACKTESTS["73248df"], ids=["plain", "sizes", "trace", "policy"])
def test_a_backtest_gives_the_released_traffic(line, command):
    assert_same_figures(command(*line.split()).stdout, BACKTESTS["73248df"][line])
