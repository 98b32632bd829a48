"""A digest of a function's source, by which a stored job knows the function again.

It has two parts. The first covers the function and the functions and constants that it names. The
second covers its module's whole file and the user's files that this imports. A notebook has no
file, and a script is often edited between a job and its resumption, so they have only the first.
"""

import hashlib
import inspect
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import partial
from types import CodeType, FunctionType, MethodType


def source_digest(function: object, files: Iterable[bytes]) -> str:
    parts = [list(_source(function, set(), with_globals=True))]
    if texts := sorted(map(repr, files)):
        parts.append([*texts, *_source(function, set(), with_globals=False)])
    return "+".join(hashlib.sha256(repr(part).encode()).hexdigest()[:32] for part in parts)


def _source(thing: object, seen: set[int], with_globals: bool) -> Iterator[str]:
    """Lists, arrays and other things that change while a program runs are left out."""
    if isinstance(thing, int | float | str | bytes | None):
        yield repr(thing)
        return
    if id(thing) in seen:
        return
    inner: list[object] = []
    if isinstance(thing, tuple):
        inner = [*thing]
    elif isinstance(thing, partial):
        inner = [thing.func, *thing.args, *sorted(thing.keywords.items())]
    elif isinstance(thing, MethodType):
        inner = [thing.__func__]
    elif isinstance(thing, FunctionType):
        seen.add(id(thing))
        yield from _text(thing.__code__)
        inner = _named_by(thing, with_globals)
    elif isinstance(thing, type):
        seen.add(id(thing))
        inner = [each for each in vars(thing).values() if isinstance(each, FunctionType)]
    elif callable(thing):
        inner = [getattr(thing, "__wrapped__", type(thing))]
    for each in inner:
        yield from _source(each, seen, with_globals)


def _text(code: CodeType) -> Iterator[str]:
    """Lambdas can share a line, and a function typed at a prompt has none: there, the bytecode."""
    # For a file such as "<string>", Python 3.13 would give the text of whatever was run by -c.
    if code.co_name != "<lambda>" and not code.co_filename.startswith("<"):
        with suppress(Exception):  # The file may have gone, or changed in any way.
            yield inspect.getsource(code).strip()
            return
    yield repr((code.co_code, code.co_names))
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _text(constant)
        else:
            yield repr(sorted(map(repr, constant)) if isinstance(constant, frozenset) else constant)


def _named_by(function: FunctionType, with_globals: bool) -> list[object]:
    found = [*(function.__defaults__ or ()), *(function.__kwdefaults__ or {}).values()]
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # Not yet assigned.
            found.append(cell.cell_contents)
    for name in _names(function.__code__) if with_globals else ():
        value = function.__globals__.get(name)
        is_foreign = callable(value) and getattr(value, "__module__", "") != function.__module__
        if not (is_foreign or name.startswith("__")):
            found.append(value)
    return found


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)
