"""A user's modules as text, which any process on any node can run without the files."""

import ast
import sys
import sysconfig
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib.abc import SourceLoader
from importlib.machinery import ModuleSpec
from importlib.util import resolve_name, spec_from_file_location
from pathlib import Path
from site import getsitepackages, getusersitepackages
from types import ModuleType


class SourceImporter(SourceLoader):
    """The text of a module and of those beside it that it imports, and an importer for them."""

    def __init__(self, module: str, file: Path) -> None:
        self._files: dict[str, str] = {}
        self.texts: dict[str, bytes] = {}
        """The source of each module, by the name of its file."""
        self._modules: dict[str, ModuleType] = {}
        depth = module.count(".") + (file.name == "__init__.py")
        self._root = file.absolute().parents[depth]
        self._add(module, file.absolute())

    def __getstate__(self) -> dict[str, object]:
        """Leave out the loaded modules: each process runs them for itself, as a device would."""
        return {"_files": self._files, "texts": self.texts, "_modules": {}}

    @property
    def names(self) -> list[str]:
        return list(self._files)

    @contextmanager
    def importable(self) -> Iterator[None]:
        """Make these modules the ones that `import` finds, for the block alone.

        Thus no other module of the same name is used by mistake, or displaced for good.
        """
        displaced = self._take_out()
        sys.modules.update(self._modules)
        sys.meta_path.insert(0, self)
        try:
            yield
        finally:
            sys.meta_path.remove(self)
            self._modules = self._take_out()
            sys.modules.update(displaced)

    def find_spec(self, name: str, path: object, target: object = None) -> ModuleSpec | None:
        return spec_from_file_location(name, loader=self) if name in self._files else None

    def get_filename(self, fullname: str) -> str:
        return self._files[fullname]

    def get_data(self, path: str) -> bytes:
        return self.texts[path]

    def _take_out(self) -> dict[str, ModuleType]:
        """Remove the modules of our names from `sys.modules`, and return them."""
        return {name: sys.modules.pop(name) for name in self._files if name in sys.modules}

    def _add(self, module: str, file: Path) -> None:
        # A folder is a package even without this file.
        is_bare = file.name == "__init__.py" and not file.exists()
        text = b"" if is_bare else file.read_bytes().replace(b"\r\n", b"\n")
        self._files[module], self.texts[str(file)] = str(file), text
        parent = module.rpartition(".")[0]
        if parent and parent not in self._files:
            self._add(parent, self._root.joinpath(*parent.split("."), "__init__.py"))
        package = module if file.name == "__init__.py" else parent
        for name in _imports(text, file, package):
            self._follow(name)

    def _follow(self, module: str) -> None:
        """Add a module and its packages, if they are the user's."""
        top = module.partition(".")[0]
        if not module or module in self._files or top in {*sys.stdlib_module_names, "d2dcache"}:
            return
        place = self._root.joinpath(*module.split("."))
        for file in (place / "__init__.py", place.with_suffix(".py")):
            if file.is_file():
                self._add(module, file)
                break
        else:
            self._follow(module.rpartition(".")[0])


def is_installed(module: str, file: Path) -> bool:
    """Whether a module is part of an installation, so that every node can import it itself."""
    folders = [*getsitepackages(), getusersitepackages(), sysconfig.get_path("stdlib")]
    return module.partition(".")[0] == "d2dcache" or any(map(file.is_relative_to, folders))


def _imports(text: bytes, file: Path, package: str) -> Iterator[str]:
    """Every name that may be a module which this code imports."""
    for node in ast.walk(ast.parse(text, file)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            with suppress(ImportError):
                base = resolve_name("." * node.level + (node.module or ""), package)
                yield from (f"{base}.{alias.name}" for alias in node.names)
