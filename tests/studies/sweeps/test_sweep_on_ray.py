import importlib
import os
import runpy
import sys
import threading
from pathlib import Path

import pytest

from d2dcache.common.errors import InputError
from d2dcache.studies import sweep
from tests.studies.sweeps.small import small_study

pytestmark = [pytest.mark.ray, pytest.mark.usefixtures("ray_session")]

EXAMPLE = Path(__file__).parents[3] / "d2dcache" / "examples" / "own_policy.py"


def test_ray_gives_the_same_numbers_with_a_policy_that_workers_cannot_import(tmp_path, monkeypatch):
    module = tmp_path / "only_on_the_driver.py"
    module.write_bytes(EXAMPLE.read_bytes())
    monkeypatch.syspath_prepend(tmp_path)
    policies = {"own": importlib.import_module(module.stem).deal_out}
    module.unlink()
    study = small_study(
        users=None,
        active_per_m2=0.01,
        designs=["energy-efficiency", "guo"],
        evaluations=["analysis", "priority-push"],
        sweep={"side_m": [10, 20], "files": [30, 40]},
    )
    on_ray, here = (sweep(study, policies=policies, backend=each) for each in ("ray", "local"))
    del sys.modules[module.stem]
    assert not on_ray.failures
    assert list(on_ray.rows()) == list(here.rows())


def test_a_policy_that_ends_its_worker_loses_no_other_design():
    deal_out = runpy.run_path(str(EXAMPLE))["deal_out"]
    fatal_seeds = []
    study = small_study(designs=["selfish"], realisations=2, sweep={"users": [2]})
    sweep(study, policies={"spy": lambda p: fatal_seeds.append(p.rules.seed)}, backend="local")

    def fatal(problem):
        return os._exit(1) if problem.rules.seed == fatal_seeds[0] else deal_out(problem)

    results = sweep(study, policies={"fatal": fatal})
    (failure,) = results.failures
    assert str(failure).startswith("fatal at users = 2: WorkerCrashedError")
    assert list(results.rows()) == list(sweep(study, backend="local").rows())


def test_a_policy_that_cannot_travel_is_refused():
    lock = threading.Lock()
    with pytest.raises(InputError, match="cannot be sent"):
        sweep(small_study(), policies={"locked": lambda _: lock})
