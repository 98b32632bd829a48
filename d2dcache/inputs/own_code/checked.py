"""A user's code that is called with fixed arguments, from deep within a job."""

import inspect
from collections.abc import Callable
from typing import Any, ClassVar

from ...common.errors import InputError, OwnCodeError
from .loader import OwnCode


class CheckedCode(OwnCode):
    """A user's policy or estimator. It is checked at once that it takes the right arguments."""

    kind: ClassVar[str]
    arguments: ClassVar[tuple[str, ...]]

    def __init__(self, given: str | Callable[..., Any]) -> None:
        if not (callable(given) or (isinstance(given, str) and ":" in given)):
            raise InputError(
                f"give the {self.error_class.role} as FILE.py:{self.kind.upper()}, or in Python "
                f"as the {self.kind} itself, not {given!r}"
            )
        super().__init__(given)
        with self.running() as loaded:
            try:
                (signature := inspect.signature(loaded)).bind(*self.arguments)
            except TypeError:
                wanted = ", ".join(self.arguments)
                raise InputError(f"it must take ({wanted}), and takes {signature}") from None
            except ValueError:  # Compiled code may have no signature.
                pass

    @property
    def label(self) -> str:
        """What results call the code: the name of its class or function."""
        return self.name.rpartition(":")[2]

    def _failure(self, error: BaseException) -> OwnCodeError:
        """The error to raise, without our own frames above the user's code."""
        trace = error.__traceback__
        while trace and trace.tb_frame.f_globals.get("__name__", "").startswith("d2dcache."):
            trace = trace.tb_next
        return super()._failure(error.with_traceback(trace))
