"""A digest of a function's source, by which a stored job knows the function again.

The digest has two parts. The first covers the function, the values bound to it, and the functions
beside it that it calls. The second covers its module's whole file and the user's files that this
imports. A notebook has no file, and a script is often edited after a job, so their functions have
only the first part.
"""

import dis
import hashlib
import inspect
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import partial
from types import CodeType, FunctionType, MethodType

Globals = Callable[[FunctionType], Iterable[object]]
"""Finds the global values of a function that its digest is to cover."""


def source_digest(function: object, files: Iterable[bytes], version: int = 2) -> str:
    """Return the digest of a function and of the texts of its `files`.

    Version 1 serves only to recognise a stored digest of that version.
    """
    parts = [list(_source(function, set(), _called if version == 2 else _named))]
    if texts := sorted(map(repr, files)):
        parts.append([*texts, *_source(function, set(), lambda _: ())])
    prefix = "2:" if version == 2 else ""
    return prefix + "+".join(hashlib.sha256(repr(part).encode()).hexdigest()[:32] for part in parts)


def is_version_1(digest: str) -> bool:
    """Whether a stored digest has version 1, which also covered a script's variables."""
    return not digest.startswith("2:")


def _source(thing: object, seen: set[int], globals_of: Globals) -> Iterator[str]:
    """Yield the texts that define `thing` and what it refers to.

    Lists, arrays and other things that change while a program runs are left out.
    """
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
        inner = [*_bound(thing), *globals_of(thing)]
    elif isinstance(thing, type):
        seen.add(id(thing))
        inner = [each for each in vars(thing).values() if isinstance(each, FunctionType)]
    elif callable(thing):
        inner = [getattr(thing, "__wrapped__", type(thing))]
    for each in inner:
        yield from _source(each, seen, globals_of)


def _text(code: CodeType) -> Iterator[str]:
    """Yield a function's source, or its bytecode where the source would not identify it.

    Lambdas can share a line, and a function typed at a prompt has no source.
    """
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


def _bound(function: FunctionType) -> list[object]:
    """The values that travel with a function: its defaults, and its closure's contents."""
    found = [*(function.__defaults__ or ()), *(function.__kwdefaults__ or {}).values()]
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # Not yet assigned.
            found.append(cell.cell_contents)
    return found


def _called(function: FunctionType) -> Iterable[object]:
    """The functions and classes of a function's own module that it loads as globals."""
    steps = (step for code in _codes(function.__code__) for step in dis.get_instructions(code))
    names = [step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")]
    return filter(callable, _named(function, names))


def _named(function: FunctionType, names: list[str] | None = None) -> Iterator[object]:
    """Yield the globals of these `names`, except functions and classes from other modules.

    By default it looks up every name in the code, even that of an attribute, as version 1 did.
    """
    if names is None:
        names = [name for code in _codes(function.__code__) for name in code.co_names]
    for name in names:
        value = function.__globals__.get(name)
        is_foreign = callable(value) and getattr(value, "__module__", "") != function.__module__
        if not (is_foreign or name.startswith("__")):
            yield value


def _codes(code: CodeType) -> Iterator[CodeType]:
    """Yield a code object and all those nested in it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _codes(constant)
