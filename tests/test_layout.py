"""How the source and its tests are arranged."""

import ast
from collections import Counter
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest

from tests.layout import ORDER, ROOT


def module_of(path):
    parts = path.relative_to(ROOT).with_suffix("").parts
    name = ".".join(parts if parts[0] == "tests" else ("d2dcache", *parts))
    return name.removesuffix(".__init__").replace("d2dcache.api", "d2dcache")


SOURCE = {module_of(path): path for name in (*ORDER, "api") for path in (ROOT / name).rglob("*.py")}
TESTS = {module_of(path): path for path in (ROOT / "tests").rglob("*.py")}


def nodes(path):
    return ast.walk(ast.parse(path.read_text("utf-8")))


def imports(path):
    """Every module that a file imports, be it at its top, in a function or only for types."""
    module, found = module_of(path), set()
    package = module if path.name == "__init__.py" else module.rpartition(".")[0]
    for node in nodes(path):
        if isinstance(node, ast.Import):
            found |= {each.name for each in node.names}
        elif isinstance(node, ast.ImportFrom):
            base = resolve_name("." * node.level + (node.module or ""), package)
            inner = (f"{base}.{each.name}" for each in node.names)
            found |= {name if name in SOURCE | TESTS else base for name in inner}
    return found


def imported_modules(folder):
    return {name for path in (ROOT / folder).rglob("*.py") for name in imports(path)}


def imported_folders(folder):
    """A name taken from the root package counts as `api`, which comes last."""
    ours = imported_modules(folder) & SOURCE.keys()
    return {SOURCE[name].relative_to(ROOT).parts[0] for name in ours}


@pytest.mark.parametrize("folder", ORDER)
def test_a_folder_imports_none_that_comes_after_it(folder):
    assert imported_folders(folder) <= set(ORDER[: ORDER.index(folder) + 1])


def test_no_files_import_each_other_in_a_circle():
    graph = {name: imports(path) & SOURCE.keys() for name, path in SOURCE.items()}
    assert len(list(TopologicalSorter(graph).static_order())) == len(SOURCE)


def test_the_base_station_knows_no_agent_and_no_source_of_preferences():
    assert imported_folders("coordinator") == {"common", "planner", "protocol", "coordinator"}


def test_a_device_needs_only_the_protocol_and_the_planner():
    assert imported_folders("agents") == {"common", "planner", "protocol", "agents"}


def test_the_planner_has_no_files_and_no_clocks():
    forbidden = {"os", "io", "pathlib", "shutil", "sys", "time", "datetime", "threading", "ray"}
    assert not imported_modules("planner") & (forbidden | {"d2dcache.common.phases"})


def test_no_class_name_is_used_twice():
    classes = (node for path in SOURCE.values() for node in nodes(path))
    counts = Counter(node.name.lstrip("_") for node in classes if isinstance(node, ast.ClassDef))
    assert [name for name, count in counts.items() if count > 1] == []


def test_every_folder_of_source_has_its_place_in_the_order():
    folders = {path.parent.name for path in ROOT.glob("*/__init__.py")}
    assert folders - {"benchmarks"} == {*ORDER, "api"}


def test_the_root_package_holds_names_only():
    assert {path.stem for path in ROOT.glob("api/*.py")} == {"__init__", "__main__", "planning"}


def test_the_tests_mirror_the_source():
    folders = {path.parent.relative_to(ROOT / "tests") for path in ROOT.glob("tests/**/test_*.py")}
    assert {str(each) for each in folders if not (ROOT / each).is_dir()} == {"platform", "released"}
    assert {Path(each) for each in ORDER} <= {Path(each.parts[0]) for each in folders if each.parts}


def test_no_test_imports_another():
    imported = {name for path in TESTS.values() for name in imports(path) & TESTS.keys()}
    assert [name for name in imported if ".test_" in name] == []
