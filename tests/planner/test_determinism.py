import json
from pathlib import Path

import numpy as np
import pytest

from d2dcache.planner.solvers import SOLVER_VERSION
from tests.planner.fingerprints import fingerprints
from tests.subprocesses import python

# Add an entry for a new version. Never change a digest: agents of that version are out there.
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


def test_changed_plans_need_a_new_solver_version():
    assert fingerprints().items() >= GOLDEN[SOLVER_VERSION].items()


@pytest.mark.slow
@pytest.mark.parametrize("device", DEVICES)
def test_every_solver_gives_the_same_plans_on_another_device(device):
    root = Path(__file__).parents[2]
    output = python("-m", "tests.planner.fingerprints", cwd=root, **DEVICES[device])
    assert json.loads(output) == fingerprints()
