"""Files that the releases wrote. Each run was cut off just after a state was sealed in epoch 3."""

import json
import shutil
from pathlib import Path

import pytest

import d2dcache
from d2dcache.simulation import Verification, load_problem

GOLDEN = Path(__file__).parent / "golden"
RUNS = {
    f"{name}-{release}": run
    for release in ("23909e0", "e1be488", "73248df", "8bf1b58")
    for name, run in json.loads((GOLDEN / f"runs-{release}.json").read_text()).items()
}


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
    # From 73248df on, a journal names its inputs by absolute paths, and these have moved since.
    tables = ("log", "contacts", "sizes") if name.endswith(("73248df", "8bf1b58")) else ()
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


def test_a_finished_run_verifies_and_resumes_to_its_own_summary():
    shutil.copytree(GOLDEN / "run-8bf1b58", "run")
    stored = json.loads(Path("run/summary.json").read_text())
    assert d2dcache.verify("run") == Verification(6, 0, [], finished=True)
    assert d2dcache.run(out="run", resume=True, log="views.csv").digest == stored["digest"]
    assert Path("run/journal.sqlite").stat().st_mode & 0o077 == 0


def test_an_adaptive_live_run_keeps_its_options_and_totals_through_an_interruption():
    shutil.copytree(GOLDEN / "live-8bf1b58", "live")
    summary = Path("live/summary.json").read_text()
    live = d2dcache.LiveRun(out="live", resume=True, backend="local")
    live._orchestrator.end()  # As a crash would.
    assert Path("live/summary.json").read_text() == summary
    assert not d2dcache.verify("live").finished
    with d2dcache.LiveRun(out="live", resume=True, backend="local") as live:
        office = live.cluster("office")
        sources = [office.members["ann"].request("another").source for _ in range(2)]
    assert sources == ["base-station", "own"]
    assert (office.traffic.requests, office.traffic.uploads) == (7, {"ann": 1, "bob": 1})
    caching = json.loads(Path("live/summary.json").read_text())["caching"]
    assert (caching["transfer_price"], caching["tuning"]["eagerness"]) == (0.05, 0.3)
    assert d2dcache.verify("live").finished


def test_an_interrupted_run_names_the_preferences_that_another_log_would_change():
    Path("run").mkdir()
    shutil.copy(GOLDEN / "log-8bf1b58.sqlite", "run/journal.sqlite")
    header, first, *others = Path("views.csv").read_text().splitlines(keepends=True)
    Path("views.csv").write_text("".join([header, first, *others, *others[:3]]))
    with pytest.raises(d2dcache.InputError, match=r"the preferences of \w+ in epoch 1 differ"):
        d2dcache.run(out="run", resume=True, log="views.csv", accept="repeats")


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
