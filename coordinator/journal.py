"""The journal: every cluster's entries in one SQLite file, on disk before they are announced.

`entries` holds them as JSON, numbered within their cluster and checksummed. A preference row is
kept once, in `rows`, and entries refer to it by its SHA-256. `meta` describes the run.
"""

import os
import sqlite3
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from hashlib import sha256
from pathlib import Path
from typing import NamedTuple, Self
from weakref import WeakSet

import msgspec
from msgspec.structs import replace

from d2dcache.common.errors import InputError
from d2dcache.common.folders import create_private, draft_of, lacks_file_locks, writing
from d2dcache.coordinator.entries import Accepted, Entry
from d2dcache.coordinator.history import ClusterHistory, history_of

JOURNAL_NAME = "journal.sqlite"
JOURNAL_VERSION = 1
_APPLICATION_ID = int.from_bytes(b"d2dc")
_SCHEMA = (
    f"PRAGMA application_id = {_APPLICATION_ID}",
    f"PRAGMA user_version = {JOURNAL_VERSION}",
    "CREATE TABLE meta (key TEXT PRIMARY KEY, value TEXT NOT NULL, checksum INTEGER NOT NULL)",
    """CREATE TABLE entries (
        cluster INTEGER, number INTEGER, body TEXT NOT NULL, checksum INTEGER NOT NULL,
        PRIMARY KEY (cluster, number))""",
    """CREATE TABLE rows (
        cluster INTEGER, digest BLOB, preferences BLOB NOT NULL, PRIMARY KEY (cluster, digest))""",
)
_LARGE_BYTES = 20 * 2**20
"""The size from which a journal gets large pages, which more than halve the cost of writing it."""
_decoder: msgspec.json.Decoder[Entry] = msgspec.json.Decoder(Entry)


class JournalError(InputError):
    """The journal cannot be read or written. What it already holds is left as it is."""


class Encoded(NamedTuple):
    """Some entries of one cluster, as the journal's tables hold them.

    Encoding needs no open journal, so a station does it and saves the driver the work.
    """

    entries: list[tuple[int, int, str, int]]
    """Each entry's cluster, number, JSON and checksum."""
    rows: list[tuple[int, bytes, bytes]]
    """The cluster, digest and bytes of each preference row that those entries refer to."""

    def decoded(self) -> list[Entry]:
        rows = {digest: row for _, digest, row in self.rows}
        return [_swap_row(_decoder.decode(each[2]), rows.__getitem__) for each in self.entries]


def encode_entries(cluster: int, earlier: int, entries: Iterable[Entry]) -> Encoded:
    """Encode a cluster's next entries, numbered on from the `earlier` ones that it has."""
    encoded = Encoded([], [])

    def store(row: bytes) -> bytes:
        digest = sha256(row).digest()
        encoded.rows.append((cluster, digest, row))
        return digest

    for number, entry in enumerate(entries, earlier + 1):
        body = msgspec.json.encode(_swap_row(entry, store))
        encoded.entries.append((cluster, number, body.decode(), _checksum(cluster, number, body)))
    return encoded


def _swap_row(entry: Entry, swap: Callable[[bytes], bytes]) -> Entry:
    """Return the entry with `swap` applied to its preferences: a row for its digest, or back."""
    if not (isinstance(entry, Accepted) and entry.profile):
        return entry
    profile = replace(entry.profile, preferences=swap(entry.profile.preferences))
    return replace(entry, profile=profile)


class Journal:
    """An open journal file. Make one with `create` or `open`.

    While it is open, no other process can use the file. Any thread may use it, but only one at a
    time.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self._side_file = path.with_name(f"{path.name}-journal")
        """Where SQLite keeps what it needs to undo a write that a crash has cut short."""
        self._cursors: WeakSet[sqlite3.Cursor] = WeakSet()
        with self._explained():
            self._db = sqlite3.connect(
                path, timeout=0.5, isolation_level=None, check_same_thread=False
            )
            self._db.text_factory = bytes
            try:
                self._db.execute("PRAGMA locking_mode = EXCLUSIVE")
                self._db.execute("PRAGMA synchronous = FULL")
                self._db.execute("PRAGMA fullfsync = ON")  # macOS's fsync stops short of the disk.
            except BaseException:
                self.close()  # Or a damaged file would stay locked, and seem to be in use.
                raise

    @classmethod
    def create(cls, path: Path, meta: Mapping[str, str], expected_bytes: int = 0) -> Self:
        """Create and open a journal with no entries. `expected_bytes` chooses its page size."""
        with draft_of(path) as draft:  # So that a crash never leaves half a journal.
            with writing(path):
                create_private(
                    draft
                )  # It holds everyone's preferences. SQLite's side file follows.
            with cls(draft) as journal:
                if expected_bytes > _LARGE_BYTES:
                    journal._db.execute("PRAGMA page_size = 65536")
                with journal._transaction() as db:
                    for statement in _SCHEMA:
                        db.execute(statement)
                journal.store_meta(meta)
        return cls.open(path)

    @classmethod
    def open(cls, path: Path) -> Self:
        if not path.is_file():
            raise JournalError(f"there is no journal at {path}")
        journal = cls(path)
        try:
            journal._require_known_format()
        except JournalError:
            journal.close()
            raise
        return journal

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        # A half-read cursor would keep the file locked for as long as a traceback refers to it.
        while self._cursors:
            self._cursors.pop().close()
        self._db.close()

    def meta(self) -> dict[str, str]:
        """The values that describe the run, by key."""
        with self._explained():
            rows = self._db.execute("SELECT key, value, checksum FROM meta").fetchall()
            for key, value, checksum in rows:
                if not isinstance(key, bytes):
                    raise self.damaged("its description is altered")
                if not isinstance(value, bytes) or zlib.crc32(value) != checksum:
                    raise self.damaged(f"its {key.decode()} is missing or altered")
            return {key.decode(): value.decode() for key, value, _ in rows}

    def store_meta(self, meta: Mapping[str, str]) -> None:
        """Add or replace some of the values that describe the run: all of them, or none."""
        rows = [(key, value, zlib.crc32(value.encode())) for key, value in meta.items()]
        with self._transaction() as db:
            db.executemany("INSERT OR REPLACE INTO meta VALUES (?, ?, ?)", rows)

    def append(self, entries_by_cluster: Mapping[int, Sequence[Entry] | Encoded]) -> None:
        """Write all of the entries, or none."""
        with self._transaction() as db:
            parts = [self._encoded(*each) for each in entries_by_cluster.items()]
            entries = [entry for part in parts for entry in part.entries]
            db.executemany("INSERT INTO entries VALUES (?, ?, ?, ?)", entries)
            rows = [row for part in parts for row in part.rows]
            db.executemany("INSERT OR IGNORE INTO rows VALUES (?, ?, ?)", rows)

    def past(self, cluster: int) -> ClusterHistory | None:
        """The history that a cluster's entries add up to, or None if it has none."""
        return history_of(self.entries(cluster))

    def clusters(self) -> list[int]:
        """The numbers of the clusters that have entries, in order."""
        with self._explained():
            query = "SELECT DISTINCT cluster FROM entries ORDER BY cluster"
            return [cluster for (cluster,) in self._db.execute(query)]

    def entries(self, cluster: int) -> Iterator[Entry]:
        """A cluster's entries in order. Raises at the first that is missing or altered."""
        query = "SELECT body, checksum FROM entries WHERE cluster = ? ORDER BY number"
        with self._explained():
            self._cursors.add(cursor := self._db.execute(query, [cluster]))
            for number, (body, checksum) in enumerate(cursor, 1):
                if not isinstance(body, bytes) or _checksum(cluster, number, body) != checksum:
                    raise self.damaged(f"entry {number} of a cluster is missing or altered")
                yield _swap_row(_decoder.decode(body), partial(self._row, cluster, number))

    def _encoded(self, cluster: int, entries: Sequence[Entry] | Encoded) -> Encoded:
        if isinstance(entries, Encoded):
            return entries
        query = "SELECT coalesce(max(number), 0) FROM entries WHERE cluster = ?"
        return encode_entries(cluster, self._db.execute(query, [cluster]).fetchone()[0], entries)

    def _row(self, cluster: int, number: int, digest: bytes) -> bytes:
        query = "SELECT preferences FROM rows WHERE cluster = ? AND digest = ?"
        (row,) = self._db.execute(query, (cluster, digest)).fetchone() or (None,)
        if not isinstance(row, bytes) or sha256(row).digest() != digest:
            raise self.damaged(f"the preferences in entry {number} are missing or altered")
        return row

    def _require_known_format(self) -> None:
        with self._explained():
            (application,) = self._db.execute("PRAGMA application_id").fetchone()
            (version,) = self._db.execute("PRAGMA user_version").fetchone()
        if application != _APPLICATION_ID:
            raise JournalError(f"{self.path} is empty or not a d2dcache journal")
        if version != JOURNAL_VERSION:
            raise JournalError(
                f"{self.path} has journal format {version}, and this release reads format "
                f"{JOURNAL_VERSION}; upgrade d2dcache"
            )

    @contextmanager
    def _transaction(self) -> Iterator[sqlite3.Connection]:
        with self._explained(is_writing=True), self._db:
            self._db.execute("BEGIN EXCLUSIVE")
            yield self._db

    @contextmanager
    def _explained(self, is_writing: bool = False) -> Iterator[None]:
        """Turn an error of SQLite or of decoding into a `JournalError` that names its cause."""
        try:
            yield
        except (sqlite3.Error, msgspec.DecodeError, UnicodeDecodeError) as error:
            raise self._explanation(error, is_writing) from None

    def _explanation(self, error: Exception, is_writing: bool) -> JournalError:
        path, side_file = self.path, self._side_file
        code = getattr(error, "sqlite_errorcode", 0) & 0xFF
        if code in (sqlite3.SQLITE_BUSY, sqlite3.SQLITE_IOERR) and lacks_file_locks(path.parent):
            return JournalError(
                f"the disk of {path.parent} cannot lock files, which a journal needs; use a folder "
                "on another disk, or for a new run add --no-journal"
            )
        if code == sqlite3.SQLITE_BUSY:
            return JournalError(f"the journal {path} is in use by another process")
        if code not in _STORAGE_FAULTS:
            return self.damaged(str(error))
        if is_writing:
            return JournalError(
                f"cannot use the journal {path}: {error}. What was committed is kept; "
                "make room or grant access, then continue with --resume"
            )
        if os.access(path, os.R_OK) and side_file.exists():
            return JournalError(
                f"cannot read the journal {path}: {error}. A crash left a write to undo, so copy "
                f"the whole folder, with {side_file.name}, to a disk that you can write to"
            )
        return JournalError(f"cannot read the journal {path}: {error}; check its permissions")

    def damaged(self, cause: str) -> JournalError:
        hint = f"a copy made after a crash needs {self._side_file.name} too"
        return JournalError(f"the journal {self.path} is damaged: {cause} ({hint})")


_STORAGE_FAULTS = (
    sqlite3.SQLITE_FULL,
    sqlite3.SQLITE_IOERR,
    sqlite3.SQLITE_CANTOPEN,
    sqlite3.SQLITE_READONLY,
)


def _checksum(cluster: int, number: int, body: bytes) -> int:
    """The checksum of an entry and its position, so that a missing entry shows at the next one."""
    return zlib.crc32(body, zlib.crc32(b"%d %d " % (cluster, number)))
