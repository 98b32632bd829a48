"""Result files are written under another name and then renamed, so none is ever seen half done."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from .errors import InputError


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turns a full disk or a read-only folder into a message that names the file."""
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from None


@contextmanager
def draft_of(path: Path) -> Iterator[Path]:
    """A hidden file to write. It becomes `path` if the block ends well, and is deleted if not."""
    draft = path.with_name(f".{path.name}.new")
    try:
        yield draft
        with writing(path):
            draft.replace(path)
    finally:
        with suppress(OSError):
            draft.unlink()


def write_file(path: Path, content: bytes | str) -> None:
    with draft_of(path) as draft, writing(path):
        draft.write_bytes(content.encode() if isinstance(content, str) else content)
