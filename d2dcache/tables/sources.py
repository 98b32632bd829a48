"""Finding the files that a user means by a folder, a pattern, a zip archive or standard input."""

import atexit
import functools
import glob
import os
import re
import reprlib
import shutil
import sys
import tempfile
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from fnmatch import fnmatchcase
from pathlib import Path, PurePath
from typing import Any, Protocol, TypeGuard

from ..common.errors import InputError
from ..common.wording import listed

MAX_ROWS = 50_000_000
MAX_COLUMNS = 200_000
MAX_BYTES = 4 * 2**30
MAX_LINE_BYTES = 16 * 2**20
MAX_WORKBOOK_BYTES = 2**30

FilePath = str | os.PathLike[str]

ZIP_MAGIC = b"PK\x03\x04"

_NO_TABLE = re.compile(
    r"(?i)[._].*|~\$.*|thumbs\.db|desktop\.ini|(readme|licen[cs]e)\b.*|.*\.(md|pdf|crc|md5|sha256)"
)
"""The names of files that systems, editors and publishers put beside the data."""
_COPY_BYTES = 2**20


class Frame(Protocol):
    """A pandas or Polars DataFrame, an Arrow table, or whatever else Arrow can take over."""

    def __arrow_c_stream__(self, requested_schema: Any = None) -> Any: ...


TableSource = FilePath | Sequence[FilePath] | Frame
"""A file, a folder, a pattern, "-" for standard input, a list of those, or a table in memory."""


def is_path_list(value: object) -> bool:
    paths = value if isinstance(value, list | tuple) else ()
    return bool(paths) and all(isinstance(each, str | os.PathLike) for each in paths)


def is_frame(value: object) -> TypeGuard[Frame]:
    # A single column can be handed to Arrow too, and older pandas has only `__dataframe__`.
    has_columns = hasattr(type(value), "columns") or hasattr(type(value), "schema")
    return has_columns and any(hasattr(value, f"__{n}__") for n in ("arrow_c_stream", "dataframe"))


def source_name(source: object) -> str:
    """What to call a source in a message."""
    if isinstance(source, str | os.PathLike):
        return "standard input" if os.fspath(source) == "-" else os.fspath(source)
    if isinstance(source, Sequence):
        more = f" and {len(source) - 1:,} more" if len(source) > 1 else ""
        return source_name(source[0]) + more if source else "an empty list"
    return f"the {type(source).__name__}"


def require_within(source: str, amount: int, limit: int, unit: str) -> None:
    """Refuse a source whose `amount` of some unit, such as rows, is past the limit."""
    if amount > limit:
        raise InputError(
            f"{source} is past the limit of {limit:,} {unit}; use a part of it, such as a "
            "shorter period or fewer users"
        )


@dataclass(frozen=True)
class File:
    """A file on disk that holds a table, or a part of one."""

    name: str
    """The name by which the user knows the file. `path` may lead to a temporary copy."""
    path: Path

    def __str__(self) -> str:
        return self.name

    def starts_with(self, magic: bytes) -> bool:
        with self.path.open("rb") as file:
            return file.read(len(magic)) == magic


@contextmanager
def open_files(source: TableSource) -> Iterator[list[File]]:
    """Find the files of a source, of which a table in memory has none. Damage is refused."""
    paths = [source] if isinstance(source, str | os.PathLike) else source
    if not is_frame(paths) and not is_path_list(paths):
        raise InputError(
            "a table must be a path, a list of paths, a DataFrame or an Arrow table, not "
            f"{reprlib.repr(source)}"
        )
    with refusing_damage(source_name(source)), ExitStack() as copies:
        # A file that is named twice is read once.
        found = {
            (file.path.resolve(), inside): file
            for path in (paths if isinstance(paths, Sequence) else ())
            for file, inside in _find(Path(path))
        }
        files: list[File] = []
        for (_, inside), file in found.items():
            files += _unzipped(file, inside, files, copies) if _is_archive(file) else [file]
        yield files


@contextmanager
def refusing_damage(name: str) -> Iterator[None]:
    """Turn whatever Arrow, zipfile or a codec trips on into an InputError."""
    try:
        yield
    except (InputError, MemoryError, Warning):
        raise
    except Exception as error:
        if isinstance(error, OSError) and error.strerror:
            raise InputError(f"cannot read {error.filename or name}: {error.strerror}") from None
        cause = str(error).partition("\n")[0]
        raise InputError(
            f"cannot read {name}, which may be cut short or damaged: {cause}"
        ) from error


def _find(path: Path) -> list[tuple[File, str]]:
    """The files that a path means, each with any name or pattern that is sought inside it."""
    if path.is_file():
        return [(File(str(path), path), "")]
    if str(path) == "-":
        return [(_standard_input(sys.stdin), "")]
    if path.is_dir():
        inner = (each for each in sorted(path.rglob("*")) if each.is_file())
        paths = [each for each in inner if _may_be_table(each.relative_to(path))]
        if not paths:
            raise InputError(f"the folder {path} holds no table")
        return [(File(str(each), each), "") for each in paths]
    if path.exists():
        raise InputError(f"{path} is a pipe or a device; give a file, or pipe it in and give -")
    for parent in path.parents:
        if parent.is_file() and _is_archive(archive := File(str(parent), parent)):
            return [(archive, path.relative_to(parent).as_posix())]
    if not re.search(r"[*?[]", str(path)):
        raise InputError(f"cannot read {path}: No such file or directory")
    matches = map(Path, sorted(glob.glob(str(path), recursive=True)))  # noqa: PTH207
    paths = [each for each in matches if each.exists() and _may_be_table(PurePath(each.name))]
    if not paths:
        raise InputError(f"cannot read {path}: no file has that name or matches that pattern")
    return [found for each in paths for found in _find(each)]


def _may_be_table(name: PurePath) -> bool:
    return not any(map(_NO_TABLE.fullmatch, name.parts))


@functools.cache
def _standard_input(stream: Any) -> File:
    """Copy standard input to a file that lasts until the process ends.

    A table is read more than once, and a pipe cannot be.
    """
    if stream is None or stream.isatty():
        raise InputError("- stands for standard input, but nothing is piped in")
    folder = tempfile.mkdtemp(prefix="d2dcache-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    copy, source = File("standard input", Path(folder, "-")), getattr(stream, "buffer", stream)
    with copy.path.open("wb") as file:
        while data := source.read(_COPY_BYTES):
            file.write(data.encode() if isinstance(data, str) else data)
            require_within(copy.name, file.tell(), MAX_BYTES, "bytes")
    return copy


def _is_archive(file: File) -> bool:
    """Whether a file is a zip of other files, and not a workbook or another zipped document."""
    if not file.starts_with(ZIP_MAGIC):
        return False
    with zipfile.ZipFile(file.path) as archive:
        return not {"[Content_Types].xml", "mimetype"} & set(archive.namelist())


def _unzipped(file: File, inside: str, earlier: list[File], copies: ExitStack) -> list[File]:
    """Unpack an archive's chosen tables into a temporary folder, which `copies` removes.

    The `earlier` files of the source count towards the limit on bytes.
    """
    with zipfile.ZipFile(file.path) as archive:
        parts = {part.filename: part for part in archive.infolist() if not part.is_dir()}
        tables = [name for name in sorted(parts) if _may_be_table(PurePath(name))]
        names = [inside] if inside in parts else _chosen(file, tables, inside)
        size = sum(parts[name].file_size for name in names)
        size += sum(each.path.stat().st_size for each in earlier)
        require_within(file.name, size, MAX_BYTES, "bytes, unpacked")
        folder = Path(copies.enter_context(tempfile.TemporaryDirectory(prefix="d2dcache-")))
        # Each has its own folder, since two names may be one on this disk.
        paths = (archive.extract(name, folder / str(n)) for n, name in enumerate(names))
        return [File(f"{file}/{name}", Path(path)) for name, path in zip(names, paths, strict=True)]


def _chosen(archive: File, tables: list[str], inside: str) -> list[str]:
    """The tables of an archive that the pattern `inside` matches, or else its only table."""
    if not tables:
        raise InputError(f"{archive} holds no table")
    if not inside and len(tables) == 1:
        return tables
    patterns = (inside, f"{inside}/*", f"*/{inside}")
    if names := [name for name in tables if any(fnmatchcase(name, each) for each in patterns)]:
        return names
    raise InputError(
        f"{archive} holds {listed(tables, 20)}{inside and f', but no {inside!r}'}; choose one as "
        f"in {archive}/{tables[0]}, or several with a pattern as in '{archive}/*'"
    )
