"""The coordinator is light: it never imports or calls a solver."""

import ast
import subprocess
import sys
from pathlib import Path

from d2dcache import coordinator

AN_EPOCH_WITHOUT_AGENTS = """
import sys
from d2dcache.coordinator import Coordinator, Record, loop
from d2dcache.coordinator.entries import Founded
from d2dcache.planner.solvers import SOLVERS
from d2dcache.protocol import Update, Vote, encode
from d2dcache.protocol.digests import plan_digest
from tests.protocol.samples import TERMS, cache, likes

station, version = Coordinator(Record(Founded("cluster", TERMS))), TERMS.solver_version
station.receive(encode(Update("ann", version, 1, likes(0))))
station.open_epoch({})
station.drain()
state, plan = station.record.state.digest, plan_digest(["ann"], cache(3))
station.receive(encode(Vote("ann", version, 1, 0, state, plan, cache(3))))
assert station.record.caches == {"ann": cache(3)}, "no solver would choose this"
solvers = {"d2dcache.planner" + each.module for each in SOLVERS.values()}
print(sorted(sys.modules.keys() & (solvers | {"numba", "scipy", "d2dcache.agents"})))
"""


def test_an_epoch_commits_with_no_solver_loaded():
    command = [sys.executable, "-c", AN_EPOCH_WITHOUT_AGENTS]
    done = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("[]\n", "")


def test_no_module_of_the_package_imports_a_solver_or_an_agent():
    imported = set()
    for path in Path(coordinator.__file__).parent.glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("d2dcache."):
                imported |= {f"{node.module[9:]}.{alias.name}" for alias in node.names}
    outside = {name for name in imported if not name.startswith(("protocol.", "coordinator."))}
    assert outside == {
        *("common.errors.InputError", "common.folders.create_private", "common.folders.writing"),
        *("common.folders.draft_of", "common.folders.lacks_file_locks"),
    }
