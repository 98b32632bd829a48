"""The parts of the package. Each imports only those before it."""

from pathlib import Path

ROOT = Path(__file__).parents[1]
PACKAGE = ROOT / "d2dcache"
LINKED = ("protocol", "agents", "coordinator")
"""The folders that stand at the top of the repository, and are linked into the package."""
ORDER = [
    *("common", "planner", "tables", "demand", "mobility", "inputs", "reports", *LINKED),
    *("runtime", "simulation", "planning", "studies", "cli"),
]


def package_files(pattern="*.py"):
    """The package's files, each by its path within the package."""
    folders = [PACKAGE, *(PACKAGE / name for name in LINKED)]
    found = {path for folder in folders for path in folder.rglob(pattern)}
    return sorted(path for path in found if "__pycache__" not in path.parts)


def module_of(path):
    return ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
