"""One object for a user's solver, however it was given, and the ways in which jobs take one."""

import contextlib
import copy
import importlib
import os
import pickle
import sys
import traceback
from collections.abc import Callable, Iterator, MutableMapping
from contextlib import ExitStack, contextmanager, redirect_stdout, suppress
from dataclasses import replace
from importlib import import_module
from importlib.util import find_spec
from operator import attrgetter
from pathlib import Path
from typing import Any, Self

from msgspec import structs
from numpy.typing import ArrayLike

from ...common.errors import InputError, suggestion
from ...planner.plan import Plan
from ...planner.problem import Problem
from ...planner.settings import Settings
from ...planner.solvers import is_own
from .answers import checked_plan
from .digests import is_same_source, source_digest
from .sources import Sources, is_installed

Policy = Callable[[Problem], Plan | ArrayLike]
"""Returns (K, S) integer file indices, (K, M) caching probabilities, or a `Plan`."""


class SolverError(InputError):
    """A user's solver could not be loaded, raised, or returned a bad plan."""

    def __init__(self, solver: str, cause: str, trace: str) -> None:
        super().__init__(solver, cause, trace)
        self.solver, self.cause, self.trace = solver, cause, trace

    def __str__(self) -> str:
        return f"the solver {self.solver} failed: {self.cause}\n{self.trace}".rstrip()


class OwnSolver:
    """Call it on a `Problem` for a checked `Plan`. It pickles with its code."""

    def __init__(self, name: str, code: "_Text | _Function") -> None:
        self.name = name
        """Such as `mine.py:function`. It stands in `Settings.solver`."""
        self._code = code
        with self._blamed(), code.running() as function:
            self.digest = source_digest(function, code.texts)

    @classmethod
    def load(cls, given: "str | Policy | OwnSolver") -> "OwnSolver":
        """From `mine.py:function`, `package.module:function`, or a function."""
        if isinstance(given, OwnSolver):
            return given
        if not isinstance(given, str):
            code = _Function(given)
            return cls(code.name, code)
        place, _, attribute = given.rpartition(":")
        name = f"{Path(place).name}:{attribute}"
        try:
            return cls(name, _Text(place, attribute))
        except OSError as error:
            raise InputError(f"cannot read the solver's file {place}: {error.strerror}") from None
        except SyntaxError as error:
            raise _failure(name, error) from None

    def __call__(self, problem: Problem) -> Plan:
        with self._blamed(), self._code.running() as function:
            result = function(_private_copy(problem))
        try:
            return checked_plan(result, problem)
        except (ValueError, TypeError) as error:
            code = getattr(function, "__code__", None)
            place = code and f'  File "{code.co_filename}", line {code.co_firstlineno}'
            raise SolverError(self.name, f"it returned a bad plan: {error}", place or "") from None

    def named(self, name: str) -> Self:
        renamed = copy.copy(self)
        renamed.name = name
        return renamed

    def is_source(self, digest: str) -> bool:
        return is_same_source(self.digest, digest)

    @contextmanager
    def _blamed(self) -> Iterator[None]:
        try:
            yield
        except (Exception, SystemExit) as error:
            raise _failure(self.name, error) from error


def take_solver(options: MutableMapping[str, Any]) -> OwnSolver | None:
    """Load the user's solver if `options["solver"]` gives one, and leave its name there.

    Call it only on a caller's arguments or flags, never on what a file holds.
    """
    given = options.get("solver")
    if not (callable(given) or (isinstance(given, str) and is_own(given))):
        if str(given).endswith(".py"):
            raise InputError(f"name the function in the solver's file too: {given}:FUNCTION")
        return None
    own = OwnSolver.load(given)
    options["solver"] = own.name
    return own


def stored_solver(name: str, digest: str, given: OwnSolver | None, job: object) -> OwnSolver | None:
    """The solver with which to resume or verify a `job` that recorded this name and digest."""
    if not is_own(name):
        if given:
            raise InputError(f"{job} was planned by the solver {name!r}; drop --solver")
        return None
    if given is None:
        raise InputError(
            f"{job} was planned by your own solver {name}, and a stored file never runs code; "
            "pass it again with --solver"
        )
    if not given.is_source(digest):
        raise InputError(
            f"the source of {given.name} differs from that of {name}, which planned {job}; pass "
            "--solver with the source as it was then"
        )
    return given.named(name)


class _Text:
    """A function in a file or module. It travels as source, unless its module is installed."""

    def __init__(self, place: str, attribute: str) -> None:
        self._attribute = attribute
        is_file = place.endswith(".py") or os.sep in place
        file = Path(place).expanduser() if is_file else _module_file(place)
        self._module = file.stem.replace(".", "_") if is_file else place
        if is_file and self._module in sys.stdlib_module_names:
            self._module += "_"
        travels = is_file or not is_installed(place, file)
        self._sources = Sources(self._module, file) if travels else None
        self.texts = list(self._sources.texts.values()) if self._sources else []

    @contextmanager
    def running(self) -> Iterator[Policy]:
        with ExitStack() as stack:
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
                raise InputError(f"there is no function {self._attribute!r}{hint}")
            yield function


class _Function:
    """A function in memory. It travels by value, with what it refers to in the user's modules."""

    def __init__(self, function: Policy) -> None:
        self._function: Policy | bytes = function
        inner = getattr(function, "func", function)  # Inside a functools.partial.
        module = getattr(inner, "__module__", None) or "__main__"
        file = Path(getattr(sys.modules.get(module), "__file__", None) or module)
        place = module if "." in module else file.name
        self.name = f"{place}:{getattr(inner, '__name__', type(inner).__name__)}"
        self.texts: list[bytes] = []
        self._modules: list[str] = []
        if file.suffix == ".py" and not is_installed(module, file):
            self._modules = [module]
            with suppress(OSError, SyntaxError, IndexError):  # The file has changed or gone.
                sources = Sources(module, file)
                self._modules = sources.names
                self.texts = [] if module == "__main__" else list(sources.texts.values())

    def __getstate__(self) -> dict[str, object]:
        """Unpacked only when called, so a node that lacks an import fails this solver alone."""
        return vars(self) | {"_function": self._packed()}

    @contextmanager
    def running(self) -> Iterator[Policy]:
        function = self._function
        self._function = ready = pickle.loads(function) if isinstance(function, bytes) else function
        yield ready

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
                    f"the solver {self.name} cannot be sent to other processes ({error}); give it "
                    "as 'FILE.py:FUNCTION', or use backend='local'"
                ) from None


def _private_copy(problem: Problem) -> Problem:
    """Its rules name a built-in solver, so that the user's code can build on `solve(problem)`."""
    if is_own(problem.rules.solver):
        problem = replace(problem, rules=structs.replace(problem.rules, solver=Settings().solver))
    return copy.deepcopy(problem)


def _module_file(module: str) -> Path:
    """As `python -m` would find it: in the current folder first."""
    place = Path(*module.split("."))
    for file in (place / "__init__.py", Path(f"{place}.py")):
        if file.is_file():
            return file
    with suppress(ImportError, ValueError):
        if (spec := find_spec(module)) and spec.origin:
            return Path(spec.origin)
    raise InputError(
        f"there is no module {module!r}; give a solver as FILE.py:FUNCTION or MODULE:FUNCTION"
    )


def _failure(name: str, error: BaseException) -> SolverError:
    """With the traceback from the user's code on."""
    report = traceback.TracebackException.from_exception(error)
    ours = str(Path(__file__).parent), "<frozen", contextlib.__file__, importlib.__file__
    report.stack[:] = [frame for frame in report.stack if not frame.filename.startswith(ours)]
    cause = list(report.format_exception_only())[-1].strip()
    if not (report.stack or isinstance(error, SyntaxError)):
        return SolverError(name, str(error) if isinstance(error, InputError) else cause, "")
    return SolverError(name, cause, "".join(report.format()))
