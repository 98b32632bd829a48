"""Terminal output. Results go to stdout, everything else to stderr, and ids are never markup."""

import io
import json
import os
import sys
import textwrap
import threading
import time
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import msgspec
from rich import box
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn
from rich.table import Table
from rich.text import Text

from ..common.errors import InputWarning
from ..common.phases import Listener, listener, under_way
from ..common.wording import printable

_UNWRAPPED_WIDTH = 200
_QUIET_SECONDS = 2.0
"""A phase is named only once it has lasted this long."""
_REMINDER_SECONDS = 10.0


def _console(stderr: bool) -> Console:
    stream = sys.stderr if stderr else sys.stdout
    if isinstance(stream, io.TextIOWrapper):
        stream.reconfigure(errors="backslashreplace")  # An id may not fit the locale's encoding.
    return Console(stderr=stderr, width=None if stream.isatty() else _UNWRAPPED_WIDTH)


_results = _console(stderr=False)
_messages = _console(stderr=True)


def reserve_stdout_for_results() -> None:
    """From now on, whatever else is written to this process's stdout goes to stderr.

    That covers C code and child processes, which write to the descriptor. It is never undone,
    because libraries flush their buffers as late as the process's exit.
    """
    sys.stdout.flush()
    stdout = sys.stdout.fileno()
    _results.file = os.fdopen(
        os.dup(stdout), "w", encoding=sys.stdout.encoding, errors=sys.stdout.errors
    )
    os.dup2(sys.stderr.fileno(), stdout)


def _plain(text: str, style: str = "") -> Text:
    """Make text, of one line or several, that neither Rich nor the terminal will interpret."""
    return Text("\n".join(map(printable, text.split("\n"))), style=style)


def _print(console: Console, text: str, style: str) -> None:
    """Print text. On a terminal, sentences break between words, but commands stay whole to copy."""
    lines = [text]
    if console.is_terminal and text.endswith(".") and "\n" not in text:
        indent = text[: len(text) - len(text.lstrip(" "))]
        wrapper = textwrap.TextWrapper(
            console.width, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False
        )
        lines = wrapper.wrap(_plain(text).plain)
    for line in lines:
        console.print(_plain(line, style), soft_wrap=True)


def say(message: str, style: str = "dim") -> None:
    """Print a line about what is going on, to stderr."""
    _print(_messages, message, style)


def show(line: str = "", style: str = "") -> None:
    """Print one line of the result to stdout, whatever characters the ids in it hold."""
    _print(_results, printable(line), style)


def show_table(
    headers: Sequence[str], rows: Iterable[Sequence[str]], text_columns: int = 1
) -> None:
    """Print a table whose first `text_columns` columns align left, and the others right."""
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for index, header in enumerate(headers):
        justify_left = index < text_columns
        table.add_column(
            _plain(header), justify="left" if justify_left else "right", overflow="fold"
        )
    for row in rows:
        table.add_row(*(Text(printable(cell)) for cell in row))
    _results.print(table)


def show_json(result: object) -> None:
    """Print a result as JSON, in ASCII so that it reads the same in any encoding."""
    plain = json.loads(msgspec.json.encode(result, enc_hook=str))
    print(json.dumps(plain, indent=2), file=_results.file, flush=True)


def show_summary(folder: Path) -> None:
    show_json(json.loads((folder / "summary.json").read_bytes()))


@contextmanager
def listening() -> Iterator[None]:
    """Show what a job tells. Its warnings appear as sentences, without Python's file and line."""
    show_others = warnings.showwarning

    def warn(message: Warning | str, category: type[Warning], *rest: Any, **more: Any) -> None:
        if issubclass(category, InputWarning):
            sentence, heading, frames = str(message).partition("\nTraceback")
            say(printable(f"Warning: {sentence}.") + heading + frames)
        else:
            show_others(message, category, *rest, **more)

    token = listener.set(Listener(say, progress_bar))
    try:
        with warnings.catch_warnings(action="default", category=InputWarning):
            warnings.showwarning = warn
            yield
    finally:
        listener.reset(token)


@contextmanager
def showing_phases() -> Iterator[None]:
    """Name each `phase` that lasts more than a moment, and name it again at intervals."""
    ended = threading.Event()

    def watch() -> None:
        named, due = None, 0.0
        while not ended.wait(_QUIET_SECONDS / 8):
            now = time.monotonic()
            for innermost in under_way[-1:]:
                if now >= (due if innermost is named else innermost.start + _QUIET_SECONDS):
                    named, due = innermost, now + _REMINDER_SECONDS
                    say(f"{named.description} ({now - named.start:.0f} s so far)")

    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    try:
        yield
    finally:
        ended.set()
        watcher.join()


@contextmanager
def progress_bar(description: str) -> Iterator[Callable[[int, int], None]]:
    """Show a bar, and yield the `update(done, total)` that moves it.

    Without a terminal it prints a line for each tenth of the work, or after a long silence.
    """
    if not _messages.is_terminal:
        yield _progress_lines(description)
        return
    columns = TextColumn("{task.description}", markup=False), BarColumn(), MofNCompleteColumn()
    with Progress(*columns, TimeRemainingColumn(), console=_messages, transient=True) as progress:
        task = progress.add_task(description, total=None)
        yield lambda done, total: progress.update(task, completed=done, total=total)


def _progress_lines(description: str) -> Callable[[int, int], None]:
    tenths_shown, shown_at = 0, time.monotonic()

    def update(done: int, total: int) -> None:
        nonlocal tenths_shown, shown_at
        now = time.monotonic()
        if total and (10 * done // total > tenths_shown or now > shown_at + _REMINDER_SECONDS):
            tenths_shown, shown_at = 10 * done // total, now
            say(f"{description}: {done:,}/{total:,}")

    return update
