"""Loading a user's function or class, however it was given, and naming it when it fails."""

import contextlib
import importlib
import os
import pickle
import sys
import threading
import traceback
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, redirect_stdout, suppress
from importlib import import_module
from importlib.util import find_spec
from operator import attrgetter
from pathlib import Path
from typing import Any, ClassVar, Self

from ...common import status_board
from ...common.errors import InputError, suggestion
from ...common.errors import OwnCodeError as OwnCodeError
from .digests import is_version_1, source_digest
from .sources import SourceImporter, is_installed
from .working_folder import WorkingFolder

_importing = threading.RLock()
"""Loading a user's files changes `sys.modules` and `sys.stdout`, which all threads share."""


class OwnCode:
    """A user's function or class, given as `mine.py:name`, `package.module:name` or itself.

    Use it inside `running()`. It pickles with its code, so any process can run it.
    """

    error_class: ClassVar[type[OwnCodeError]] = OwnCodeError

    def __init__(self, given: str | Callable[..., Any]) -> None:
        role = self.error_class.role
        self.name = _name_of(given)
        """What messages and stored files call the code, such as `mine.py:function`."""
        self._board = status_board.current
        try:
            self._code = _InFile(given, role) if isinstance(given, str) else _InMemory(given, role)
        except OSError as error:
            raise InputError(
                f"cannot read the {role}'s file {str(given).rpartition(':')[0]}: {error.strerror}"
            ) from None
        except SyntaxError as error:
            raise self._failure(error) from None
        with self.running() as loaded:
            self.digest = source_digest(loaded, self._code.texts)

    @classmethod
    def load(cls, given: str | Callable[..., Any]) -> Self:
        return given if isinstance(given, cls) else cls(given)

    @contextmanager
    def running(self) -> Iterator[Callable[..., Any]]:
        """Yield the user's object, for the block to call.

        An error in the block becomes an `error_class` that names this code. A watcher, if there is
        one, can name it too if the block hangs or ends the process.
        """
        label = f"the {self.error_class.role} {self.name}"
        try:
            with status_board.posted(self._board, label), self._code.loaded() as loaded:
                yield loaded
        except (Exception, SystemExit) as error:
            raise self._failure(error) from error

    def is_source(self, digest: str) -> bool:
        """Whether a stored digest is that of this code.

        It compares the last part that both digests have, which is the one that covers most.
        """
        own = self.digest
        if is_version_1(digest):
            with self.running() as loaded:
                own = source_digest(loaded, self._code.texts, version=1)
        *_, (ours, theirs) = zip(own.split("+"), digest.split("+"), strict=False)
        return ours == theirs

    def _failure(self, error: BaseException) -> OwnCodeError:
        """Wrap an error, with a traceback that leaves out the loader's own frames."""
        report = traceback.TracebackException.from_exception(error)
        ours = str(Path(__file__).parent), "<frozen", contextlib.__file__, importlib.__file__
        report.stack[:] = [frame for frame in report.stack if not frame.filename.startswith(ours)]
        cause = list(report.format_exception_only())[-1].strip()
        if report.stack or isinstance(error, SyntaxError):
            return self.error_class(self.name, cause, "".join(report.format()))
        return self.error_class(
            self.name, str(error) if isinstance(error, InputError) else cause, ""
        )


class _InFile:
    """An object in a file or module. It travels as source, unless its module is installed."""

    def __init__(self, given: str, role: str) -> None:
        place, _, self._attribute = given.rpartition(":")
        is_file = place.endswith(".py") or os.sep in place
        self._folder = WorkingFolder()
        with self._folder.entered():  # Looking for a module imports its packages.
            file = Path(place).expanduser() if is_file else _module_file(place, role)
        self._module = file.stem.replace(".", "_") if is_file else place
        if is_file and self._module in sys.stdlib_module_names:
            self._module += "_"
        travels = is_file or not is_installed(place, file)
        self._sources = SourceImporter(self._module, file) if travels else None
        self.texts = list(self._sources.texts.values()) if self._sources else []

    @contextmanager
    def loaded(self) -> Iterator[Callable[..., Any]]:
        with _importing, self._folder.entered(), ExitStack() as stack:
            stack.enter_context(redirect_stdout(sys.stderr))  # A command's results go to stdout.
            if self._sources:
                stack.enter_context(self._sources.importable())
            module = import_module(self._module)
            function: Any = None
            with suppress(AttributeError):
                function = attrgetter(self._attribute)(module)
            if not callable(function):
                known = [name for name, value in vars(module).items() if callable(value)]
                hint = suggestion(self._attribute, known) if known else ""
                raise InputError(f"there is no function or class {self._attribute!r}{hint}")
            yield function


class _InMemory:
    """An object in memory. It travels by value, with what it refers to in the user's modules."""

    def __init__(self, function: Callable[..., Any], role: str) -> None:
        self._function: Callable[..., Any] | bytes = function
        self._role = role
        self._folder = WorkingFolder()
        _, module, file = _definition(function)
        self.texts: list[bytes] = []
        self._modules: list[str] = []
        if file.suffix == ".py" and not is_installed(module, file):
            self._modules = [module]
            with suppress(OSError, SyntaxError, IndexError):  # The file has changed or gone.
                sources = SourceImporter(module, file)
                self._modules = sources.names
                self.texts = [] if module == "__main__" else list(sources.texts.values())

    def __getstate__(self) -> dict[str, object]:
        """Pack the function apart, so that a node which lacks an import fails this code alone."""
        return vars(self) | {"_function": self._packed()}

    @contextmanager
    def loaded(self) -> Iterator[Callable[..., Any]]:
        with self._folder.entered():
            if isinstance(function := self._function, bytes):
                self._function = function = pickle.loads(function)
            yield function

    def _packed(self) -> bytes:
        if isinstance(self._function, bytes):
            return self._function
        import cloudpickle

        with ExitStack() as stack:
            for name in {*self._modules} - cloudpickle.list_registry_pickle_by_value():
                if module := sys.modules.get(name):
                    cloudpickle.register_pickle_by_value(module)
                    stack.callback(cloudpickle.unregister_pickle_by_value, module)
            try:
                return bytes(cloudpickle.dumps(self._function))
            except Exception as error:
                raise InputError(
                    f"the {self._role} {_name_of(self._function)} cannot be sent to other "
                    f"processes ({error}); give it as 'FILE.py:FUNCTION', or use backend='local'"
                ) from None


def _module_file(module: str, role: str) -> Path:
    """Find a module's file as `python -m` would: in the current folder first."""
    place = Path(*module.split("."))
    for file in (place / "__init__.py", Path(f"{place}.py")):
        if file.is_file():
            return file
    with suppress(ImportError, ValueError):
        if (spec := find_spec(module)) and spec.origin:
            return Path(spec.origin)
    raise InputError(
        f"there is no module {module!r}; give the {role} as FILE.py:FUNCTION or MODULE:FUNCTION"
    )


def _name_of(given: str | Callable[..., Any]) -> str:
    if isinstance(given, str):
        place, _, attribute = given.rpartition(":")
        return f"{Path(place).name}:{attribute}"
    inner, module, file = _definition(given)
    place = module if "." in module else file.name
    return f"{place}:{getattr(inner, '__name__', type(inner).__name__)}"


def _definition(function: Callable[..., Any]) -> tuple[object, str, Path]:
    """The function, or the one inside a `functools.partial`, with its module and its file."""
    inner = getattr(function, "func", function)
    module = getattr(inner, "__module__", None) or "__main__"
    return inner, module, Path(getattr(sys.modules.get(module), "__file__", None) or module)
