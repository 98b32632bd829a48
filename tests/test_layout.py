"""How the source and its tests are arranged."""

import ast
from collections import Counter
from graphlib import TopologicalSorter
from importlib.util import resolve_name

import pytest

from tests.layout import LINKED, ORDER, PACKAGE, ROOT, module_of, package_files

SOURCE = {module_of(path): path for path in package_files() if path.parent.name != "examples"}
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


def part_of(module):
    """The folder or file of the package in which a module lies. The root itself is "d2dcache"."""
    return module.split(".")[:2][-1]


def imported_modules(part):
    files = [path for module, path in SOURCE.items() if part_of(module) == part]
    assert files
    return {name for path in files for name in imports(path)}


def imported_folders(part):
    return set(map(part_of, imported_modules(part) & SOURCE.keys()))


@pytest.mark.parametrize("folder", ORDER)
def test_a_folder_imports_none_that_comes_after_it(folder):
    assert imported_folders(folder) <= set(ORDER[: ORDER.index(folder) + 1])


def test_no_files_import_each_other_in_a_circle():
    graph = {name: imports(path) & SOURCE.keys() for name, path in SOURCE.items()}
    assert len(list(TopologicalSorter(graph).static_order())) == len(SOURCE)


def test_the_base_station_knows_no_agent_and_no_source_of_preferences():
    assert imported_folders("coordinator") == {"common", "protocol", "coordinator"}


def test_a_device_needs_only_the_protocol_and_the_planner():
    assert imported_folders("agents") == {"common", "planner", "protocol", "agents"}


def test_the_planner_has_no_files_and_no_clocks():
    forbidden = {"os", "io", "pathlib", "shutil", "sys", "time", "datetime", "threading", "ray"}
    assert not imported_modules("planner") & (forbidden | {"d2dcache.common.phases"})


def test_no_class_name_is_used_twice():
    classes = (node for path in SOURCE.values() for node in nodes(path))
    counts = Counter(node.name.lstrip("_") for node in classes if isinstance(node, ast.ClassDef))
    assert [name for name, count in counts.items() if count > 1] == []


def test_every_part_of_the_package_has_its_place_in_the_order():
    assert set(map(part_of, SOURCE)) == {*ORDER, "d2dcache", "__main__"}


@pytest.mark.parametrize("folder", LINKED)
def test_a_linked_folder_imports_absolutely_so_that_editors_resolve_it_at_the_top(folder):
    assert (PACKAGE / folder).resolve() == (ROOT / folder).resolve()
    found = (node for path in (ROOT / folder).rglob("*.py") for node in nodes(path))
    assert not any(node.level for node in found if isinstance(node, ast.ImportFrom))


def test_the_tests_mirror_the_source():
    folders = {path.parent.relative_to(ROOT / "tests") for path in ROOT.glob("tests/**/test_*.py")}
    others = {str(each) for each in folders if not (PACKAGE / each).is_dir()}
    assert others == {"api", "docs", "platform", "released"}
    tested = {each.parts[0] for each in folders if each.parts}
    assert {each for each in ORDER if (PACKAGE / each).is_dir()} <= tested


def test_no_test_imports_another():
    imported = {name for path in TESTS.values() for name in imports(path) & TESTS.keys()}
    assert [name for name in imported if ".test_" in name] == []
