"""`python -m benchmarks [NAME ...]` runs the named benchmarks in turn, or else all of them."""

import argparse
import subprocess
import sys
from pathlib import Path

FOLDER = Path(__file__).parent


def available() -> list[str]:
    """The modules that can be run; the others are their helpers."""
    modules = sorted(FOLDER.glob("[!_]*.py"))
    return [path.stem for path in modules if '__name__ == "__main__"' in path.read_text("utf-8")]


def meets_its_targets(name: str) -> bool:
    print(f"\n== {name}", flush=True)
    # A process each, so that none inherits the memory or the warm caches of another.
    command = [sys.executable, "-m", f"benchmarks.{name}"]
    return subprocess.run(command, cwd=FOLDER.parent).returncode == 0


def main() -> None:
    known = available()
    parser = argparse.ArgumentParser(prog="python -m benchmarks")
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(known))
    names = parser.parse_args().names or known
    if unknown := [name for name in names if name not in known]:
        parser.error(f"unknown benchmark {unknown[0]!r}; choose from {', '.join(known)}")
    if failed := [name for name in names if not meets_its_targets(name)]:
        sys.exit(f"\nMissed a target or failed: {', '.join(failed)}")


if __name__ == "__main__":
    main()
