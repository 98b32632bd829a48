"""When Numba is loaded, and what becomes of a bad disk cache."""

import shutil

import pytest

from d2dcache.common import compiler
from tests.subprocesses import python

pytestmark = pytest.mark.slow

RUN_KERNEL = """
import numpy
from toy import compiler
from toy.outer import g
compiler.allowance_seconds = 0
print(g(numpy.eye(2)), bool(g._compiled.stats.cache_hits))
"""
FULL_DISK = """
import resource, signal
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))
"""
WORK = """
import sys, numpy
from d2dcache.planner import Settings, solve
from d2dcache.planner.kernels.turns import take_turns
from d2dcache.runtime.warming import warm_up
problem = Settings().problem(numpy.random.default_rng(0).dirichlet(numpy.ones(1000), 6))
print(warm_up("iterative", 6, 1000, solves=3))
for _ in range(3):
    solve(problem)
print(sorted(sys.modules.keys() & {"numba", "scipy"}))
"""


@pytest.mark.parametrize(
    "more", ["warm_up('iterative', 6, 1000, 300)", "for _ in range(999): solve(problem)"]
)
def test_small_work_needs_no_numba_and_more_work_loads_it(more, tmp_path):
    code = f"{WORK}{more}\nprint(len(take_turns._compiled.signatures))"
    assert python("-c", code, cwd=tmp_path, NUMBA_DISABLE_JIT="0").split() == ["False", "[]", "1"]


@pytest.fixture
def package(tmp_path):
    """A kernel whose helper is in another file, beside the real compiler."""
    folder = tmp_path / "toy"
    folder.mkdir()
    shutil.copy(compiler.__file__, folder)
    (folder / "inner.py").write_text("from .compiler import helper\n@helper\ndef f(): return 1\n")
    (folder / "outer.py").write_text(
        "from .compiler import kernel\nfrom .inner import f\n@kernel(1)\ndef g(_): return f()\n"
    )
    return folder


def run_kernel(package, before="", **environment):
    """Its result, and whether it came from the disk cache."""
    environment |= {"NUMBA_CACHE_DIR": "", "NUMBA_DISABLE_JIT": "0"}
    return python("-B", "-c", before + RUN_KERNEL, cwd=package.parent, **environment).strip()


def test_compiled_code_is_reused_until_a_helper_in_another_file_changes(package):
    assert [run_kernel(package), run_kernel(package)] == ["1 False", "1 True"]
    inner = package / "inner.py"
    inner.write_text(inner.read_text().replace("return 1", "return 2"))
    assert run_kernel(package) == "2 False"


def test_a_damaged_cache_is_compiled_again_and_mended(package):
    run_kernel(package)
    for pattern, damage in [
        ("*.nbi", lambda data: b""),
        ("*.nbc", lambda data: data[:300] + bytes(200) + data[500:]),
    ]:
        (file,) = package.rglob(pattern)
        file.write_bytes(damage(file.read_bytes()))
        assert run_kernel(package) == "1 False"
    assert run_kernel(package) == "1 True"


def test_kernels_run_when_the_cache_disk_is_full(package):
    assert run_kernel(package, before=FULL_DISK) == "1 False"
    assert not list(package.rglob("*.nbc"))


def test_kernels_run_when_no_cache_folder_can_be_made(package):
    blocked = package / "__pycache__"
    blocked.touch()  # A file in the folder's place stops even root.
    assert run_kernel(package, HOME=str(blocked), XDG_CACHE_HOME=str(blocked)) == "1 False"
