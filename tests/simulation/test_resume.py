"""A run that is cut off anywhere continues from its journal to the same result."""

import itertools
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from d2dcache.common.errors import InputError
from d2dcache.coordinator import Journal, JournalError
from d2dcache.simulation import run, verify
from d2dcache.simulation.scenarios import inputs
from tests.simulation.interruptions import run_until_write

GOLDEN = Path(__file__).parent / "golden" / "journal-1.sqlite"
SCENARIO = {
    "backend": "local",
    "clusters": 2,
    "users": 4,
    "spare": 1,
    "inactive": 1,
    "files": 12,
    "cache_size": 2,
    "epochs": 4,
    "drift": 0.5,
    "refill_cost": 1e5,
    "churn": {"join_rate": 0.5, "leave_rate": 0.25, "toggle_rate": 0.25, "during_share": 0.6},
}


def execute(folder, statement):
    with closing(sqlite3.connect(folder / "journal.sqlite")) as db, db:
        return db.execute(statement).fetchall()


@pytest.mark.slow
def test_resuming_after_any_write_gives_the_uninterrupted_result(tmp_path, monkeypatch):
    whole = run(**SCENARIO, out=tmp_path / "whole")
    for number in itertools.count(1):
        folder = tmp_path / str(number)
        if not run_until_write(number, folder, monkeypatch, **SCENARIO):
            break
        resumed = run(out=folder, resume=True)
        assert (resumed.digest, resumed.metrics) == (whole.digest, whole.metrics)
        assert (folder / "caches.csv").read_text() == (tmp_path / "whole/caches.csv").read_text()
    assert number > 2 * SCENARIO["epochs"]


def test_resuming_a_finished_run_plans_nothing_again(tmp_path):
    first = run(**SCENARIO, out=tmp_path)
    stored = (tmp_path / "journal.sqlite").read_bytes()
    assert run(**SCENARIO, out=tmp_path, resume=True).by_cluster == first.by_cluster
    assert (tmp_path / "journal.sqlite").read_bytes() == stored


def test_a_run_killed_before_its_journal_starts_afresh(tmp_path):
    assert run(**SCENARIO, out=tmp_path, resume=True).digest == run(**SCENARIO).digest
    with pytest.raises(InputError, match="no journal"):
        run(out=tmp_path / "mistyped", resume=True)


def test_resume_refuses_other_settings_or_inputs(tmp_path):
    options = {"backend": "local", "cache_size": 1, "out": tmp_path}
    run(preferences=np.eye(3), **options)
    with pytest.raises(InputError, match=r"epochs = 5.* has epochs = 3"):
        run(preferences=np.eye(3), resume=True, epochs=5, **options)
    with pytest.raises(InputError, match="its preferences changed"):
        run(preferences=np.eye(3)[::-1], resume=True, **options)


def test_a_full_disk_keeps_what_was_committed(tmp_path, monkeypatch):
    options = SCENARIO | {"files": 1000, "drift": 1}
    open_journal = Journal.open

    def on_a_small_disk(path):
        journal = open_journal(path)
        journal._db.execute("PRAGMA max_page_count = 50")
        return journal

    with monkeypatch.context() as patch:
        patch.setattr(Journal, "open", on_a_small_disk)
        with pytest.raises(JournalError, match=r"disk is full.*--resume"):
            run(**options, out=tmp_path)
    kept = verify(tmp_path)
    assert 0 < kept.epochs_checked < 8
    assert kept.mismatches == 0
    assert run(out=tmp_path, resume=True).digest == run(**options).digest


@pytest.mark.parametrize(
    "damage",
    [
        "DELETE FROM entries WHERE cluster = 1 AND number = 12",
        "UPDATE entries SET body = replace(body, ':2,', ':3,') WHERE cluster = 1 AND number > 9",
        "UPDATE rows SET preferences = zeroblob(96) WHERE cluster = 1",
        "DELETE FROM rows WHERE cluster = 1",
    ],
)
def test_damage_is_named_and_spares_the_other_clusters(damage, tmp_path):
    run(**SCENARIO, out=tmp_path)
    execute(tmp_path, damage)
    stored = {path: path.read_bytes() for path in tmp_path.iterdir()}
    result = verify(tmp_path)
    assert [(each.cluster, "damaged" in each.reason) for each in result.details] == [("2", True)]
    assert result.epochs_checked > SCENARIO["epochs"]
    with pytest.raises(JournalError, match="damaged"):
        run(out=tmp_path, resume=True)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == stored


def test_no_damaged_byte_changes_a_result_silently(tmp_path):
    whole = run(**SCENARIO, out=tmp_path)
    path = tmp_path / "journal.sqlite"
    intact = path.read_bytes()
    refusals = []
    for position in np.random.default_rng(0).choice(np.flatnonzero(bytearray(intact)), 60):
        damaged = bytearray(intact)
        damaged[position] ^= 0x10
        path.write_bytes(damaged)
        try:
            assert run(out=tmp_path, resume=True).digest == whole.digest
        except JournalError as error:
            refusals.append(error)  # A notebook keeps its errors too, and they must hold no lock.
    assert len(refusals) > 30
    assert [error for error in refusals if "in use" in str(error)] == []


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda path: path.write_bytes(path.read_bytes()[:9000]), "damaged"),
        (lambda path: path.write_bytes(b"not a database" * 99), "damaged"),
        (lambda path: path.write_bytes(b""), "not a d2dcache journal"),
        (lambda path: execute(path.parent, "PRAGMA user_version = 2"), "format 2"),
    ],
)
def test_an_unreadable_journal_is_refused(spoil, cause, tmp_path):
    run(**SCENARIO, out=tmp_path)
    spoil(tmp_path / "journal.sqlite")
    with pytest.raises(JournalError, match=cause):
        verify(tmp_path)


def test_two_runs_cannot_share_a_journal(tmp_path):
    run(**SCENARIO, out=tmp_path)
    with Journal.open(tmp_path / "journal.sqlite") as journal:
        journal.append({})
        with pytest.raises(JournalError, match="in use"):
            run(out=tmp_path, resume=True)


def test_each_preference_row_is_stored_once(tmp_path):
    toggles = [
        {"action": "deactivate", "epoch": 2, "user": 1},
        {"action": "activate", "epoch": 3, "user": 1},
    ]
    run(backend="local", users=4, drift=0, events=toggles, out=tmp_path)
    assert execute(tmp_path, "SELECT count(*) FROM rows") == [(4,)]


def test_a_journal_of_format_1_verifies_and_resumes(tmp_path):
    """The file is a run of SCENARIO, cut off in mid-vote. It must never be rewritten."""
    shutil.copy(GOLDEN, tmp_path / "journal.sqlite")
    stored = verify(tmp_path)
    assert (stored.epochs_checked, stored.mismatches) == (4, 0)
    resumed = run(out=tmp_path, resume=True)
    assert resumed.digest == "93d3feb67b8fc0b3c9040437027cb83bafb5770f6600759e843d8a91ec2ec6c2"


@pytest.mark.parametrize(
    "fault",
    [
        {"kind": "diverge", "epoch": 2, "user": 2},
        {"kind": "stall-agent", "epoch": 2, "user": 2, "seconds": 600},
    ],
    ids=lambda fault: fault["kind"],
)
def test_a_resumed_run_remembers_the_fault_that_was_active(fault, tmp_path, monkeypatch):
    options = {"backend": "local", "users": 4, "files": 12, "cache_size": 2, "epochs": 2}
    options |= {"faults": [fault], "round_seconds": 0.02}
    whole = run(**options)
    assert whole.incidents["set-aside"] == 1
    for number in itertools.count(1):
        if not run_until_write(number, tmp_path / str(number), monkeypatch, **options):
            break
        assert run(out=tmp_path / str(number), resume=True).digest == whole.digest
    assert number > 6


@pytest.mark.parametrize(
    ("loss", "missing"),
    [
        ("cluster = 1", [("2", 1)]),
        ("true", [("1", 1), ("2", 1)]),
        (
            "cluster = 0 AND number = (SELECT max(number) FROM entries WHERE cluster = 0)",
            [("1", 4)],
        ),
    ],
)
@pytest.mark.parametrize("is_old", [False, True], ids=["new", "as first released"])
def test_verify_names_what_a_finished_run_has_lost(loss, missing, is_old, tmp_path, command):
    run(**SCENARIO, out=tmp_path)
    execute(tmp_path, f"DELETE FROM entries WHERE {loss}")
    if is_old:
        execute(
            tmp_path,
            "DELETE FROM meta WHERE key IN ('clusters', 'solver source', 'd2dcache version')",
        )
    assert [(each.cluster, each.epoch) for each in verify(tmp_path).details] == missing
    assert "missing from the journal" in command("verify", tmp_path, exits=1).stdout


def test_an_interrupted_run_passes_and_is_called_unfinished(tmp_path, monkeypatch, command):
    assert run_until_write(5, tmp_path, monkeypatch, **SCENARIO)
    assert [path.name for path in tmp_path.iterdir()] == ["journal.sqlite"]
    assert "unfinished" in command("verify", tmp_path).stdout
    run(out=tmp_path, resume=True)
    assert "unfinished" not in command("verify", tmp_path).stdout


def test_a_second_resume_is_refused_and_touches_nothing(tmp_path, monkeypatch):
    assert run_until_write(5, tmp_path, monkeypatch, **SCENARIO)
    append, refusals = Journal.append, []

    def append_as_another_resumes(journal, entries):
        before = sorted(tmp_path.iterdir())
        with pytest.raises(InputError, match="in use") as refusal:
            run(out=tmp_path, resume=True)
        refusals.append(refusal)
        assert sorted(tmp_path.iterdir()) == before
        append(journal, entries)

    whole = run(**SCENARIO)
    monkeypatch.setattr(Journal, "append", append_as_another_resumes)
    assert run(out=tmp_path, resume=True).digest == whole.digest
    assert len(refusals) > 2


def test_a_run_from_a_later_generator_is_not_continued_by_ours(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(inputs, "GENERATOR_VERSION", 99)
        assert run_until_write(5, tmp_path, monkeypatch, **SCENARIO)
    with pytest.raises(InputError, match="generator version 99"):
        run(out=tmp_path, resume=True)


def test_a_journal_that_cannot_fit_is_refused_before_the_run(tmp_path, monkeypatch):
    options = {"backend": "local", "clusters": 3, "users": 4, "solver": "selfish"}
    run(**options, out=tmp_path / "fits")
    size = (tmp_path / "fits" / "journal.sqlite").stat().st_size
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=size // 2))
    with pytest.raises(InputError, match="--no-journal"):
        run(**options, out=tmp_path / "full")
    assert not (tmp_path / "full").exists()
    assert run(**options, journal=False, out=tmp_path / "without").epochs_committed == 9
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=size))
    assert run(**options, out=tmp_path / "just").epochs_committed == 9


def test_a_frame_that_the_first_release_took_for_an_array_resumes_as_one(tmp_path, monkeypatch):
    pandas = pytest.importorskip("pandas")
    weights, options = np.random.default_rng(0).random((12, 12)), {"backend": "local"}
    whole = run(preferences=weights, clusters=2, **options)
    assert run(preferences=pandas.DataFrame(weights), clusters=2, **options).digest == whole.digest
    assert run_until_write(3, tmp_path, monkeypatch, preferences=weights, clusters=2, **options)
    execute(
        tmp_path, "DELETE FROM meta WHERE key IN ('clusters', 'solver source', 'd2dcache version')"
    )
    labelled = pandas.DataFrame(weights, index=list("lkjihgfedcba"), columns=list("mnopqrstuvwx"))
    assert run(preferences=labelled, out=tmp_path, resume=True).digest == whole.digest
