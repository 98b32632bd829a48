"""Resuming, and the stored form of a sweep."""

import shutil
from pathlib import Path

import pytest

from d2dcache import planner
from d2dcache.common.errors import InputError
from d2dcache.studies import Study, sweep
from d2dcache.studies.sweeps import sweeping
from tests.studies.sweeps.small import small_study

GOLDEN = Path(__file__).with_name("golden")


@pytest.fixture(autouse=True)
def no_figures(monkeypatch):
    for writer in ("write_results", "write_sweep_report"):
        monkeypatch.setattr(sweeping, writer, lambda *_: None)


@pytest.fixture
def stored(tmp_path):
    shutil.copy(GOLDEN / "samples.jsonl", tmp_path)
    return tmp_path / "samples.jsonl"


def resume(folder, **keys):
    study = Study.load(GOLDEN / "study.toml", **keys)
    return values(sweep(study, out=folder, resume=True, backend="local"))


def values(results):
    return [row["value"] for row in results.rows()]


def test_the_golden_sweep_is_read_without_work_and_equals_a_fresh_one(stored, monkeypatch):
    fresh = values(sweep(GOLDEN / "study.toml", backend="local"))
    monkeypatch.delattr(sweeping, "run_task")
    read = resume(stored.parent, title="Renamed", panels=[{"y": "power_w"}])
    assert read == pytest.approx(fresh)


@pytest.mark.parametrize("stop", [KeyboardInterrupt, RuntimeError])
def test_resuming_does_only_what_is_missing_and_gives_the_same_numbers(tmp_path, stop):
    study, calls = small_study(sweep={"users": [2, 3]}), []

    def policy(problem):
        calls.append(problem)
        if len(calls) == 11:
            raise stop
        return planner.solve(problem)

    def run(**options):
        return sweep(study, policies={"own": policy}, backend="local", **options)

    if stop is KeyboardInterrupt:
        with pytest.raises(KeyboardInterrupt):
            run(out=tmp_path)
    else:
        assert run(out=tmp_path).failures
    resumed = run(out=tmp_path, resume=True)
    assert len(calls) == 16 + 1
    assert not resumed.failures
    assert list(resumed.rows()) == list(run().rows())


def test_a_line_cut_short_is_computed_again(stored):
    whole = resume(stored.parent)
    stored.write_bytes(stored.read_bytes()[:-30])
    for _ in range(2):
        assert resume(stored.parent) == pytest.approx(whole)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (b'{"format_version":1', b'{"format_version":3', "format version 3"),
        (b'"solver_version":', b'"solver_version":9', "differs in solver_version"),
        (b'"seed":0', b'"seed":1', "differs in seed"),
        (b'{"format', b"\xff", "line 1 is not a sweep's header"),
        (b'"samples":[', b'"samples":?', "line 2 is damaged"),
        (b'"point":0', b'"point":7', "not of this study"),
    ],
)
def test_another_or_a_damaged_sweep_is_refused_and_left_alone(stored, old, new, message):
    changed = stored.read_bytes().replace(old, new, 1)
    stored.write_bytes(changed)
    with pytest.raises(InputError, match=message):
        resume(stored.parent)
    assert stored.read_bytes() == changed


def test_folders_that_do_not_suit_are_refused(stored):
    with pytest.raises(InputError, match="already holds"):
        sweep(small_study(), out=stored.parent)
    with pytest.raises(InputError, match="nothing to resume"):
        resume(stored.parent / "elsewhere")
    with pytest.raises(InputError, match="needs --out"):
        resume(None)
