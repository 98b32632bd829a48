"""Turning a file's bytes into text: UTF-8, or what a byte-order mark or --encoding says."""

import bz2
import codecs
import gzip
import io
import lzma
import re
from collections.abc import Callable, Iterator
from typing import Any, TextIO

from ...common.errors import InputError
from ..sources import MAX_BYTES, MAX_LINE_BYTES, MAX_ROWS, File, require_within

_COMPRESSIONS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_MARKS = {
    (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE): "utf-32",
    (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE): "utf-16",
    (codecs.BOM_UTF8,): "utf-8",
}
_CHUNK_SIZE = 2**20
_START_CHARACTERS = 2**18


class TextFile:
    """A file of text, which may be compressed."""

    def __init__(self, file: File, encoding: str | None) -> None:
        self.name, self._path = file.name, file.path
        openers = (each for magic, each in _COMPRESSIONS.items() if file.starts_with(magic))
        self._open = next(openers, open)
        with self._open(self._path, "rb") as raw:
            first = raw.read(4)
        marked = (name for marks, name in _MARKS.items() if first.startswith(marks))
        self.encoding = next(marked, encoding or "utf-8")
        self._longest_line = 0
        with self.open(errors="replace") as text:
            self.start = text.read(_START_CHARACTERS).removeprefix("\ufeff")
            """The first characters, which are enough to tell the format by."""

    def open(self, errors: str = "strict") -> TextIO:
        return io.TextIOWrapper(self._open(self._path, "rb"), self.encoding, errors)

    def chunks(self, size: int | None = None) -> Iterator[tuple[int, str]]:
        """The text in pieces of several whole lines, each with the number of its first line."""
        require_within(self.name, self._longest_line, MAX_LINE_BYTES, "bytes in one line")
        line = 1
        with self.open() as file:
            while text := file.read(size or _CHUNK_SIZE):
                text = "".join([text, file.readline(), file.readline(), file.readline()])
                yield line, text.removeprefix("\ufeff")
                line += text.count("\n")

    def measure(self) -> tuple[int, int]:
        """Count the unpacked bytes and the rows, so that a limit or a wrong byte refuses early."""
        require_within(self.name, self._path.stat().st_size, MAX_BYTES, "bytes")
        if re.match(r".*\0\w", self.start[:999]):
            raise InputError(
                f"{self.name} is not text, xlsx, Parquet or .npy; unpack a tar archive, and for "
                "UTF-16 without a byte-order mark set --encoding utf-16-le or utf-16-be"
            )
        decoder = codecs.getincrementaldecoder(self.encoding)()
        is_unconfirmed = not codecs.lookup(self.encoding).name.startswith("utf")
        size = rows = unbroken = 0
        with self._open(self._path, "rb") as file:
            while data := file.read(_CHUNK_SIZE):
                if is_unconfirmed and not data.isascii():
                    self._refuse_utf8(data)
                    is_unconfirmed = False
                try:
                    ends = _line_ends(decoder.decode(data, final=len(data) < _CHUNK_SIZE))
                except UnicodeDecodeError as error:
                    before = error.object[: error.start].decode(self.encoding, "replace")
                    raise InputError(
                        f"{self.name}, line {rows + _line_ends(before) + 1}: this is not "
                        f"{self.encoding} text; name its encoding, such as --encoding cp1252 for "
                        "what Excel saves on Windows in western Europe and America"
                    ) from None
                size, rows = size + len(data), rows + ends
                unbroken = 0 if ends else unbroken + len(data)
                self._longest_line = max(self._longest_line, unbroken)
                require_within(self.name, size, MAX_BYTES, "bytes, unpacked")
                require_within(self.name, rows - 1, MAX_ROWS, "rows")
        return size, max(rows - 1, 0)

    def _refuse_utf8(self, data: bytes) -> None:
        """Refuse UTF-8 under a code page that is meant for another of the job's tables."""
        if "\ufffd" not in data.decode("utf-8", "replace")[: _CHUNK_SIZE // 4 - 1]:
            raise InputError(
                f"{self.name} is UTF-8, which --encoding {self.encoding} would garble; leave the "
                "option out and save the other tables as UTF-8, or give this one a byte-order mark"
            )


def _line_ends(text: str) -> int:
    return text.count("\n") or text.count("\r")
