import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from d2dcache.planner import kernels
from d2dcache.planner.solvers import SOLVER_VERSION
from tests.planner.fingerprints import fingerprints

# Add an entry for a new version. Never edit one: agents of that version are out there.
GOLDEN = {
    1: {
        "iterative": "18dfb9a1248b07ee",
        "optimal": "ea66602d718ae955",
        "greedy": "ce80309b63fe83c4",
        "selfish": "973632d84320f2fa",
        "global": "7a953b40ebcbd802",
        "guo": "53512500dcfb3e52",
    }
}

VECTOR_PATHS = np.show_config(mode="dicts")["SIMD Extensions"].get("found", [])
DEVICES = {
    "generic processor": {"NUMBA_CPU_NAME": "generic"},
    "no compiler": {"NUMBA_DISABLE_JIT": "1"},
    "no vector paths": {"NPY_DISABLE_CPU_FEATURES": " ".join(VECTOR_PATHS)},
    "another hash seed": {"PYTHONHASHSEED": "4321"},
}


def python(*arguments, cwd, **environment):
    command = [sys.executable, *arguments]
    done = subprocess.run(
        command, cwd=cwd, env=os.environ | environment, capture_output=True, text=True, timeout=600
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_changed_plans_need_a_new_solver_version():
    assert fingerprints() == GOLDEN[SOLVER_VERSION]


@pytest.mark.parametrize("device", DEVICES)
def test_every_solver_gives_the_same_plans_on_another_device(device):
    root = Path(__file__).parents[2]
    output = python("-m", "tests.planner.fingerprints", cwd=root, **DEVICES[device])
    assert json.loads(output) == fingerprints()


@pytest.fixture
def package(tmp_path):
    """A kernel whose helper is in another file, beside the real compiler module."""
    folder = tmp_path / "toy"
    folder.mkdir()
    shutil.copy(Path(kernels.__file__).with_name("compiler.py"), folder)
    (folder / "inner.py").write_text("from .compiler import helper\n@helper\ndef f(): return 1\n")
    (folder / "outer.py").write_text(
        "from .compiler import kernel\nfrom .inner import f\n@kernel\ndef g(): return f()\n"
    )
    return folder


def run_kernel(package, **environment):
    """Its result, and whether it came from the disk cache."""
    code = "from toy.outer import g; print(g(), bool(g.stats.cache_hits))"
    environment |= {"NUMBA_CACHE_DIR": "", "NUMBA_DISABLE_JIT": "0"}
    return python("-B", "-c", code, cwd=package.parent, **environment).strip()


def test_compiled_code_is_reused_until_a_helper_in_another_file_changes(package):
    assert [run_kernel(package), run_kernel(package)] == ["1 False", "1 True"]
    inner = package / "inner.py"
    inner.write_text(inner.read_text().replace("return 1", "return 2"))
    assert run_kernel(package) == "2 False"


def test_kernels_run_when_no_cache_folder_can_be_made(package):
    blocked = package / "__pycache__"
    blocked.touch()  # A file in the folder's place stops even root.
    assert run_kernel(package, HOME=str(blocked), XDG_CACHE_HOME=str(blocked)) == "1 False"
