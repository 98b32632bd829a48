"""The errors and the warning that a user may meet, and the checks that raise them."""

import inspect
import math
import warnings
from collections.abc import Collection
from difflib import get_close_matches
from types import FrameType
from typing import ClassVar

_NOT_THE_CALLER = {"d2dcache", "functools", "contextlib", "dataclasses"}
"""Our own package, and the modules through which it calls itself, as by a `cached_property`."""


class InputError(ValueError):
    """Bad input. The message names the cause, and the command line exits 2 with it."""


class OwnCodeError(InputError):
    """A user's code could not be loaded, raised, or returned something unusable."""

    role: ClassVar[str] = "code"
    """What messages call the code, such as "solver". Each kind of code has a subclass."""

    def __init__(self, name: str, cause: str, trace: str) -> None:
        super().__init__(name, cause, trace)
        self.name, self.cause, self.trace = name, cause, trace

    def __str__(self) -> str:
        return f"the {self.role} {self.name} failed: {self.cause}\n{self.trace}".rstrip()


class SolverError(OwnCodeError):
    """A user's solver could not be loaded, raised, or returned a bad plan."""

    role = "solver"

    @property
    def solver(self) -> str:
        return self.name


class RunError(RuntimeError):
    """The run cannot go on, through no fault of its input. The command line exits 1."""


class InputWarning(UserWarning):
    """A job goes on, but perhaps not as its caller meant it."""


def warn(message: str) -> None:
    """Issue an `InputWarning` that points at the caller's line, however deep in a job it arises."""
    frame, level = inspect.currentframe(), 1
    while frame and not _is_callers(frame):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, InputWarning, stacklevel=level)


def _is_callers(frame: FrameType) -> bool:
    """Whether a frame runs neither our code nor a library's that only passes our calls on."""
    return frame.f_globals.get("__name__", "").partition(".")[0] not in _NOT_THE_CALLER


def require_range(name: str, value: float, low: float = -math.inf, high: float = math.inf) -> None:
    """Refuse a number that is not finite or lies outside [low, high]."""
    if low <= value <= high and abs(value) != math.inf:
        return
    if high < math.inf:
        allowed = f"between {low:,} and {high:,}"
    else:
        allowed = f"a finite number, {low:,} or more" if low > -math.inf else "a finite number"
    raise InputError(f"{name} must be {allowed}, not {value}")


def require_known(what: str, name: str, known: Collection[str]) -> None:
    """Refuse a name that is not among the known ones, and offer the nearest."""
    if name not in known:
        raise InputError(f"unknown {what} {name!r}{suggestion(name, known)}")


def suggestion(name: str, known: Collection[str]) -> str:
    """The end of a sentence that refuses `name`: the nearest known name, or else all of them."""
    nearest = get_close_matches(name, known, n=1, cutoff=0.5)
    return f"; did you mean {nearest[0]!r}?" if nearest else f"; choose from {', '.join(known)}"
