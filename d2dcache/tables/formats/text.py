"""Turning a file's bytes into text, whatever its compression, encoding and line ends."""

import bz2
import codecs
import gzip
import io
import lzma
import re
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TextIO

import numpy as np

from ...common.errors import InputError
from ...common.wording import shown
from ..arrow import flags, pa, pc
from ..sources import MAX_BYTES, MAX_LINE_BYTES, MAX_ROWS, File, require_within
from ..table import PADDING, Integers

_COMPRESSIONS: dict[bytes, tuple[str, Callable[..., Any]]] = {
    rb"\x1f\x8b": ("gzip", gzip.open),
    rb"BZh\d1AY": ("bzip2", bz2.open),
    rb"\xfd7zXZ": ("xz", lzma.open),
}
_MARKS = {
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = ("cp1250", "cp1251", "cp1253", "gbk", "cp932", "cp949")
_BINARY = re.compile(rb"[\x01-\x08\x0e-\x19]")
_NOT_WESTERN = re.compile(r"[À-ÿ]{3}|[^\0-\x7f]{4}|[ƒˆ‰†‡¤¦¨¬¯\xb8]|[£¥³¹¼¾][a-zà-ÿ]|[a-z][³¹]")
"""What other scripts turn into when they are read as cp1252."""
_CHUNK_BYTES = 2**20
_START_CHARACTERS = 2**16
_LINES_CHARACTERS = 2**21
_MOST_LINES_TO_CLOSE_A_QUOTE = 2_000


class TextFile:
    """A file of text, which may be compressed, in the encoding that it proves to have.

    Making one checks the whole file's size and encoding, so that a refusal comes early.
    """

    def __init__(self, file: File, code_page: str | None) -> None:
        self.name, self._path = file.name, file.path
        with file.path.open("rb") as raw:
            start = raw.read(8)
        known = (kind for magic, kind in _COMPRESSIONS.items() if re.match(magic, start))
        self._open: Callable[..., Any]
        self._compression, self._open = next(known, ("", open))
        require_within(self.name, file.path.stat().st_size, MAX_BYTES, "bytes")
        self.size = self.rows = self._longest_line = 0
        self._encoding, assumed = self._find_encoding(code_page)
        encoding = self._encoding.upper() if self._encoding.startswith("utf") else self._encoding
        caveat = " (assumed; else set --encoding)" if assumed else ""
        self.form = ", ".join(filter(None, [self._compression, encoding + caveat]))
        with self.open() as text:
            self.start = text.read(_START_CHARACTERS).removeprefix("\ufeff")
            """The first characters, which are enough to tell the format by."""

    @contextmanager
    def open(self) -> Iterator[TextIO]:
        with self._bytes() as raw, io.TextIOWrapper(raw, self._encoding) as file:
            yield file

    def chunks(self, size: int) -> Iterator[str]:
        """The text in pieces of about `size` characters, each ending at a line end outside quotes.

        Every kind of line end comes as "\\n", and a piece's last one is left out.
        """
        require_within(self.name, self._longest_line, MAX_LINE_BYTES, "bytes in one line")
        with self.open() as file:
            while text := file.read(size):
                pieces = [text, file.readline(), file.readline(), file.readline()]
                quotes = sum(piece.count('"') for piece in pieces)
                while quotes % 2 and pieces[-1] and len(pieces) < _MOST_LINES_TO_CLOSE_A_QUOTE:
                    pieces.append(file.readline())
                    quotes += pieces[-1].count('"')
                yield "".join(pieces).removeprefix("\ufeff").removesuffix("\x1a").removesuffix("\n")

    def matches(self, marker: str, pattern: str) -> Iterator[tuple[Integers, pa.Array, pa.Array]]:
        """Match a `pattern` to the lines in which `marker` is found, many lines at a time.

        Each batch has the lines' numbers, their trimmed text, and the pattern's groups, which are
        null where it does not fit.
        """
        first = 1
        for chunk in self.chunks(_LINES_CHARACTERS):
            text = pc.utf8_trim(pc.split_pattern(pa.array([chunk]), "\n").flatten(), PADDING)
            marked = np.flatnonzero(flags(pc.match_substring_regex(text, marker)))
            yield first + marked, (lines := text.take(marked)), pc.extract_regex(lines, pattern)
            first += len(text)

    @contextmanager
    def _bytes(self) -> Iterator[Any]:
        try:
            with self._open(self._path, "rb") as file:
                yield file
        except (EOFError, zlib.error, lzma.LZMAError, gzip.BadGzipFile) as error:
            raise InputError(
                f"{self.name}: the {self._compression} file is cut short or damaged ({error})"
            ) from None

    def _find_encoding(self, code_page: str | None) -> tuple[str, bool]:
        """The encoding, and whether it is only a guess."""
        with self._bytes() as file:
            start = file.read(4096)
        if start[257:263] in (b"ustar\0", b"ustar "):
            raise InputError(f"{self.name} is a tar archive; unpack it and give the folder")
        marked = next((name for mark, name in _MARKS.items() if start.startswith(mark)), None)
        wide = code_page if code_page and "\n".encode(code_page) != b"\n" else None
        evident = marked or _unmarked_utf16(start) or (wide if b"\0" in start else None)
        if not evident and len(_BINARY.findall(start)) > len(start) / 50 and start.count(b"\0"):
            raise InputError(f"{self.name} is not text, xlsx, Parquet or .npy; save it as CSV")
        encoding = evident or "utf-8"
        if (failure := self._first_failure(encoding)) is None:
            return encoding, False
        if not evident and code_page:
            encoding = code_page
            if (failure := self._first_failure(encoding)) is None:
                return encoding, False
        elif not evident and self._is_western():
            return "cp1252", True
        raise self._undecodable(encoding, *failure)

    def _first_failure(self, encoding: str) -> tuple[int, bytes] | None:
        """The number and bytes of the first line that is not in this encoding, if there is one.

        The same pass counts the file's bytes and rows, and enforces the limits on them.
        """
        decoder = codecs.getincrementaldecoder(encoding)()
        feeds = returns = size = unbroken = 0
        with self._bytes() as file:
            while True:
                data = file.read(_CHUNK_BYTES)
                try:
                    text = decoder.decode(data, final=not data)
                except UnicodeDecodeError as error:
                    before, after = error.object[: error.start], error.object[error.start :]
                    line = max(feeds + before.count(b"\n"), returns + before.count(b"\r")) + 1
                    return line, re.split(rb"[\r\n]", before)[-1] + after.splitlines()[0]
                if not data:
                    self.size, self.rows = size, max(feeds, returns, 1) - 1
                    return None
                size += len(data)
                feeds += text.count("\n")
                returns += 0 if "\n" in text else text.count("\r")
                unbroken = 0 if "\n" in text or "\r" in text else unbroken + len(data)
                require_within(self.name, size, MAX_BYTES, "bytes, unpacked")
                require_within(self.name, max(feeds, returns) - 1, MAX_ROWS, "rows")
                self._longest_line = max(self._longest_line, unbroken)

    def _is_western(self) -> bool:
        """Whether the whole file reads well as cp1252. A damaged UTF-8 file does not."""
        if self._first_failure("cp1252") is not None:
            return False
        with self._bytes() as file:
            while data := file.read(_CHUNK_BYTES):
                words = b" ".join(set(re.findall(rb"[a-z]?[\x80-\xff]+[a-z]?", data)))
                has_utf8 = re.search(rb"[\xc2-\xc5\xd0\xd1][\x80-\xbf]|\xe2\x80", words)
                if has_utf8 or _NOT_WESTERN.search(words.decode("cp1252")):
                    return False
        return True

    def _undecodable(self, encoding: str, line: int, data: bytes) -> InputError:
        examples = []
        for code_page in ("cp1252", *_CODE_PAGES) if encoding == "utf-8" else ():
            if "\ufffd" not in (text := data.decode(code_page, "replace")):
                word = re.search(r"\w*[^\0-\x7f]+\w*", text)
                examples.append(f"{code_page} gives {shown(word[0] if word else text)}")
        return InputError(
            f"{self.name}, line {line}: {shown(data.decode(encoding, 'replace'))} is not "
            f"{encoding} text; repair it, or name the file's code page with --encoding"
            + (f" ({', '.join(examples)})" if examples else "")
        )


def _unmarked_utf16(start: bytes) -> str | None:
    """The kind of UTF-16 that zeros in every other byte show, where no byte-order mark does."""
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 8 and min(even, odd) < max(even, odd) / 8:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None
