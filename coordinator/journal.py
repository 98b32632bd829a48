"""The journal: every cluster's entries in one SQLite file, on disk before they are announced.

`entries` holds them as JSON, numbered within their cluster and checksummed. A preference row is
kept once, in `rows`, and entries refer to it by its SHA-256. `meta` describes the run.
"""

import sqlite3
import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from hashlib import sha256
from pathlib import Path
from typing import Self

import msgspec
from msgspec.structs import replace

from ..planner import InputError
from .entries import Accepted, Entry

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
_decoder: msgspec.json.Decoder[Entry] = msgspec.json.Decoder(Entry)


class JournalError(InputError):
    """The journal cannot be read or written. What it already holds is left as it is."""


class Journal:
    """Make one with `create` or `open`. While it is open, no other process can use the file."""

    def __init__(self, path: Path) -> None:
        self.path = path
        with self._explained():
            self._db = sqlite3.connect(path, timeout=0.5, isolation_level=None)
            self._db.text_factory = bytes
            self._db.execute("PRAGMA locking_mode = EXCLUSIVE")
            self._db.execute("PRAGMA synchronous = FULL")

    @classmethod
    def create(cls, path: Path, meta: Mapping[str, str]) -> Self:
        # Renamed into place, so that a crash never leaves half a journal.
        draft = path.with_name(f".{path.name}.new")
        draft.unlink(missing_ok=True)
        with cls(draft) as journal, journal._transaction() as db:
            for statement in _SCHEMA:
                db.execute(statement)
            db.executemany(
                "INSERT INTO meta VALUES (?, ?, ?)",
                [(key, value, zlib.crc32(value.encode())) for key, value in meta.items()],
            )
        return cls.open(draft.rename(path))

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
        self._db.close()

    def meta(self, key: str) -> str:
        with self._explained():
            query = "SELECT value, checksum FROM meta WHERE key = ?"
            value, checksum = self._db.execute(query, [key]).fetchone() or (None, None)
        if not isinstance(value, bytes) or zlib.crc32(value) != checksum:
            raise self._damaged(f"its {key} is missing or altered")
        return value.decode()

    def append(self, entries_by_cluster: Mapping[int, Sequence[Entry]]) -> None:
        """Write all of the entries, or none."""
        with self._transaction() as db:
            for cluster, entries in entries_by_cluster.items():
                query = "SELECT coalesce(max(number), 0) FROM entries WHERE cluster = ?"
                (last,) = db.execute(query, [cluster]).fetchone()
                for number, entry in enumerate(entries, last + 1):
                    body = msgspec.json.encode(self._store_row(cluster, entry))
                    values = cluster, number, body.decode(), _checksum(cluster, number, body)
                    db.execute("INSERT INTO entries VALUES (?, ?, ?, ?)", values)

    def clusters(self) -> list[int]:
        with self._explained():
            query = "SELECT DISTINCT cluster FROM entries ORDER BY cluster"
            return [cluster for (cluster,) in self._db.execute(query)]

    def entries(self, cluster: int) -> Iterator[Entry]:
        """A cluster's entries in order. Raises at the first that is missing or altered."""
        query = "SELECT body, checksum FROM entries WHERE cluster = ? ORDER BY number"
        with self._explained():
            for number, (body, checksum) in enumerate(self._db.execute(query, [cluster]), 1):
                if not isinstance(body, bytes) or _checksum(cluster, number, body) != checksum:
                    raise self._damaged(f"entry {number} of a cluster is missing or altered")
                yield self._load_row(cluster, _decoder.decode(body))

    def _store_row(self, cluster: int, entry: Entry) -> Entry:
        if not (isinstance(entry, Accepted) and entry.profile):
            return entry
        row = entry.profile.preferences
        digest = sha256(row).digest()
        self._db.execute("INSERT OR IGNORE INTO rows VALUES (?, ?, ?)", (cluster, digest, row))
        return replace(entry, profile=replace(entry.profile, preferences=digest))

    def _load_row(self, cluster: int, entry: Entry) -> Entry:
        if not (isinstance(entry, Accepted) and entry.profile):
            return entry
        digest = entry.profile.preferences
        query = "SELECT preferences FROM rows WHERE cluster = ? AND digest = ?"
        (row,) = self._db.execute(query, (cluster, digest)).fetchone() or (None,)
        if not isinstance(row, bytes) or sha256(row).digest() != digest:
            raise self._damaged(f"the preferences of {entry.user} are missing or altered")
        return replace(entry, profile=replace(entry.profile, preferences=row))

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
        with self._explained(), self._db:
            self._db.execute("BEGIN EXCLUSIVE")
            yield self._db

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.Error, msgspec.DecodeError, UnicodeDecodeError) as error:
            code = getattr(error, "sqlite_errorcode", 0) & 0xFF
            if code == sqlite3.SQLITE_BUSY:
                raise JournalError(
                    f"the journal {self.path} is in use by another process"
                ) from None
            if code in _STORAGE_FAULTS:
                raise JournalError(
                    f"cannot use the journal {self.path}: {error}. What was committed is kept; "
                    "make room or grant access, then continue with --resume"
                ) from None
            raise self._damaged(str(error)) from None

    def _damaged(self, cause: str) -> JournalError:
        return JournalError(f"the journal {self.path} is damaged: {cause}")


_STORAGE_FAULTS = (
    sqlite3.SQLITE_FULL,
    sqlite3.SQLITE_IOERR,
    sqlite3.SQLITE_CANTOPEN,
    sqlite3.SQLITE_READONLY,
)


def _checksum(cluster: int, number: int, body: bytes) -> int:
    """It covers the entry's place too, so a gap shows at the next entry."""
    return zlib.crc32(body, zlib.crc32(b"%d %d " % (cluster, number)))
