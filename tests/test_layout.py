"""A folder imports only the folders before it."""

import ast
from importlib.util import resolve_name
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
ORDER = [
    *("common", "planner", "tables", "demand", "mobility", "inputs", "reports", "protocol"),
    *("agents", "coordinator", "runtime", "simulation", "studies", "cli"),
]


def imported_folders(folder):
    """A name taken from the root package counts as `api`, which comes last."""
    found = set()
    for path in (ROOT / folder).rglob("*.py"):
        package = ".".join(["d2dcache", *path.relative_to(ROOT).parent.parts])
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            names = [each.name for each in node.names] if isinstance(node, ast.Import) else []
            if isinstance(node, ast.ImportFrom):
                module = resolve_name("." * node.level + (node.module or ""), package)
                names = [f"{module}.{each.name}" for each in node.names]
            found |= {name.split(".")[1] for name in names if name.startswith("d2dcache.")}
    return {name if name in ORDER else "api" for name in found}


@pytest.mark.parametrize("folder", ORDER)
def test_a_folder_imports_none_that_comes_after_it(folder):
    assert imported_folders(folder) <= set(ORDER[: ORDER.index(folder) + 1])


def test_the_base_station_knows_no_agent_and_no_source_of_preferences():
    assert imported_folders("coordinator") == {"common", "planner", "protocol", "coordinator"}


def test_every_folder_of_source_has_its_place_in_the_order():
    assert {path.parent.name for path in ROOT.glob("*/__init__.py")} - {"benchmarks"} == {
        *ORDER,
        "api",
    }


def test_the_root_package_holds_names_only():
    assert {path.stem for path in ROOT.glob("api/*.py")} == {"__init__", "__main__", "planning"}
