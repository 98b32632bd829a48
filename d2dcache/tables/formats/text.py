"""Turning a file's bytes into text: UTF-8, or what a byte-order mark or --encoding says."""

import codecs
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TextIO

from xopen import xopen

from ...common.errors import InputError
from ..sources import MAX_BYTES, MAX_LINE_BYTES, MAX_ROWS, File, require_within

_MARKS = {
    (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE): "utf-32",
    (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE): "utf-16",
    (codecs.BOM_UTF8,): "utf-8-sig",
}
_CHUNK_SIZE = 2**20
_START_CHARACTERS = 2**18


class TextFile:
    """A file of text, which may be compressed."""

    def __init__(self, file: File, encoding: str | None) -> None:
        self.name, self._path, self.encoding = file.name, file.path, encoding or "utf-8"
        with self.open() as text:
            first = text.buffer.read(4)
        self.encoding = next((_MARKS[n] for n in _MARKS if first.startswith(n)), self.encoding)
        with self.open(errors="replace") as text:
            self.start = text.read(_START_CHARACTERS)
            """The first characters, which are enough to tell the format by."""

    @contextmanager
    def open(self, errors: str = "strict") -> Iterator[TextIO]:
        with (
            self._path.open("rb") as file,
            # Given a file that has no name, xopen goes by the content and not by the extension.
            open(file.fileno(), "rb", closefd=False) as nameless,
            xopen(nameless, threads=0, encoding=self.encoding, errors=errors) as text,
        ):
            yield text

    def chunks(self, size: int | None = None) -> Iterator[tuple[int, str]]:
        """The text in pieces of several whole lines, each with the number of its first line."""
        line = 1
        with self.open() as file:
            while text := file.read(size or _CHUNK_SIZE):
                more = [file.readline(MAX_LINE_BYTES + 1) for _ in range(3)]
                require_within(self.name, max(map(len, more)), MAX_LINE_BYTES, "bytes in one line")
                yield line, (text := "".join([text, *more]))
                line += text.count("\n")

    def measure(self) -> tuple[int, int]:
        """Count the unpacked bytes and the rows, so that a limit or a wrong byte refuses early."""
        require_within(self.name, self._path.stat().st_size, MAX_BYTES, "bytes")
        if re.match(r".*\0\w", self.start[:999]):
            raise InputError(
                f"{self.name} is not text, xlsx, Parquet or .npy; unpack a tar archive, and for "
                "UTF-16 without a byte-order mark set --encoding utf-16-le or utf-16-be"
            )
        if not codecs.lookup(self.encoding).name.startswith("utf"):
            self._refuse_utf8()
        rows = self._bytes_read = 0
        try:
            for text in self._decoded(self.encoding):
                rows += text.count("\n") or text.count("\r")
                require_within(self.name, rows - 1, MAX_ROWS, "rows")
        except UnicodeDecodeError as error:
            before = error.object[: error.start].decode(self.encoding, "replace")
            line = rows + (before.count("\n") or before.count("\r")) + 1
            raise InputError(
                f"{self.name}, line {line}: this is not {self.encoding} text; name its encoding, "
                "such as --encoding cp1252 for Excel's Windows files in western languages"
            ) from None
        return self._bytes_read, max(rows - 1, 0)

    def _decoded(self, encoding: str) -> Iterator[str]:
        """The text with its line ends as they are, which is quicker than `chunks`."""
        with self.open() as file:
            pieces = iter(lambda: file.buffer.read(_CHUNK_SIZE), b"")
            for text in codecs.iterdecode(pieces, encoding):
                self._bytes_read = file.buffer.tell()
                require_within(self.name, self._bytes_read, MAX_BYTES, "bytes, unpacked")
                yield text

    def _refuse_utf8(self) -> None:
        """Refuse a file that is all UTF-8, as the code page must be meant for another table."""
        with suppress(UnicodeDecodeError):
            if False in set(map(str.isascii, self._decoded("utf-8"))):
                raise InputError(
                    f"{self.name} is UTF-8, which --encoding {self.encoding} would garble; leave "
                    "the option out, or if other tables need it give this one a byte-order mark"
                )
