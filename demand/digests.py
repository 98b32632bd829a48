"""A source's content as one hash, so that resumed work can tell whether its input has changed."""

import hashlib
import json
from collections.abc import Iterator
from typing import cast

import numpy as np

from ..tables.formats.frames import FrameTable
from ..tables.sources import Frame, TableSource, is_frame, open_files
from .log import Log
from .reading import LoadedMembers, LogSource, is_loaded_members, read_members


def digest(source: LogSource | LoadedMembers) -> str:
    if is_loaded_members(source):
        return hashlib.sha256(repr(read_members(source)).encode()).hexdigest()
    if isinstance(source, Log):
        return _of_pieces(_log_pieces(source))
    if is_frame(source):
        return _of_pieces(_frame_pieces(source))
    digests = []
    with open_files(cast(TableSource, source), unzip=False) as files:
        for file in files:
            with file.path.open("rb") as stream:
                digests.append(hashlib.file_digest(stream, "sha256").hexdigest())
    return digests[0] if len(digests) == 1 else _of_pieces(map(str.encode, digests))


def _of_pieces(pieces: Iterator[bytes]) -> str:
    whole = hashlib.sha256()
    for piece in pieces:
        whole.update(hashlib.sha256(piece).digest())
    return whole.hexdigest()


def _log_pieces(log: Log) -> Iterator[bytes]:
    yield json.dumps([log.users, log.files, log.weight_kind, log.size_unit]).encode()
    for values in (log.user_index, log.file_index, log.weights, log.times, log.sizes):
        yield b"" if values is None else np.asarray(values, "<f8").tobytes()


def _frame_pieces(frame: Frame) -> Iterator[bytes]:
    """The cells as text, which depends on neither the library nor its layout in memory."""
    table = FrameTable(frame)
    names = table.names
    yield json.dumps(names).encode()
    for block in table.blocks(0, len(names), range(len(names))):
        yield json.dumps(block.text.to_pylist()).encode()
