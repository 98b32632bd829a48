"""A journal after a crash in mid-write, and on disks that cannot be written or locked."""

import errno
import fcntl
import shutil
import sqlite3
from contextlib import closing

import pytest

from d2dcache import run, verify
from d2dcache.coordinator import Journal, JournalError
from tests.coordinator.stage import Stage


@pytest.fixture
def crashed(tmp_path):
    """A run's folder as it is in the middle of a write, part of which has reached the main file."""
    run(users=4, clusters=3, backend="local", out=tmp_path / "run")
    with closing(sqlite3.connect(tmp_path / "run" / "journal.sqlite")) as db:
        db.execute("PRAGMA cache_size = 1")
        db.execute("UPDATE rows SET preferences = zeroblob(8000)")
        return shutil.copytree(tmp_path / "run", tmp_path / "crashed")


def test_on_a_read_only_disk_the_remedy_is_a_copy_of_the_whole_folder(crashed, monkeypatch):
    connect = sqlite3.connect

    def read_only(path, **options):
        return connect(f"{path.as_uri()}?mode=ro", uri=True, **options)

    with monkeypatch.context() as patch:
        patch.setattr(sqlite3, "connect", read_only)
        assert verify(crashed.with_name("run")).mismatches == 0
        with pytest.raises(JournalError, match=r"A crash left .* copy the whole folder") as refusal:
            verify(crashed)
    assert "--resume" not in str(refusal.value)
    checked = verify(shutil.copytree(crashed, crashed.with_name("copy")))
    assert (checked.epochs_checked, checked.mismatches) == (9, 0)


def test_a_copy_without_the_side_file_is_told_what_it_lacks(crashed):
    (crashed / "journal.sqlite-journal").unlink()
    assert "needs journal.sqlite-journal" in verify(crashed).details[0].reason


def test_a_disk_without_locks_is_not_taken_for_another_process(tmp_path, monkeypatch):
    """SQLite reports ENOLCK just as it does a lock that is held."""

    def refuse(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    with Journal.create(tmp_path / "journal.sqlite", {}) as journal:
        journal.append({})
        with pytest.raises(JournalError, match="in use by another process"):
            Journal.open(journal.path)
        monkeypatch.setattr(fcntl, "lockf", refuse)
        with pytest.raises(JournalError, match=r"cannot lock files.*--no-journal"):
            Journal.open(journal.path)


def test_a_program_can_journal_a_coordinators_entries_as_they_are(tmp_path):
    entries = Stage("ab").journal
    with Journal.create(tmp_path / "journal.sqlite", {}) as journal:
        for entry in entries:
            journal.append({0: [entry]})
        assert [*journal.entries(0)] == entries != []
