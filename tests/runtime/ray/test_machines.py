"""Machines that lack Ray or have another, and what is counted of their memory."""

import re
import sys
import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement

from d2dcache.common.errors import InputError
from d2dcache.runtime.ray import internals
from d2dcache.runtime.ray.backend import ray_backend
from d2dcache.runtime.ray.cluster import free_memory_on
from d2dcache.runtime.ray.devices import device_kinds
from d2dcache.simulation.ray_cluster import ray_cluster

ROOT = Path(__file__).parents[3]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
(RAY,) = [each for each in map(Requirement, PROJECT["dependencies"]) if each.name == "ray"]


@pytest.mark.parametrize("entry", [ray_backend, ray_cluster])
@pytest.mark.parametrize("lack", ["not installed", "on Windows"])
def test_without_ray_one_line_names_the_local_backend(entry, lack, monkeypatch):
    monkeypatch.setitem(sys.modules, "ray", None)
    if lack == "on Windows":
        monkeypatch.setattr(sys, "platform", "win32")
    with pytest.raises(InputError, match=rf"^[^\n]*{lack}[^\n]*--backend local[^\n]*$"), entry():
        pass


def test_without_ray_the_version_of_python_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "ray", None)
    monkeypatch.setattr(sys, "version_info", (3, 15, 0))
    with pytest.raises(InputError, match=r"Python 3\.15"), ray_backend():
        pass


def test_the_command_works_without_ray(command, monkeypatch):
    monkeypatch.setitem(sys.modules, "ray", None)
    run = ("run", "--users", 2, "--files", 30, "--epochs", 1, "--json")
    assert "--backend local" in command(*run, exits=2).stderr.splitlines()[-1]
    assert '"epochs_committed": 1' in command(*run, "--backend", "local").stdout


@pytest.mark.parametrize(
    ("system", "machine", "has_wheel"),
    [
        ("linux", "x86_64", True),
        ("linux", "aarch64", True),
        ("darwin", "arm64", True),
        ("darwin", "x86_64", False),
        ("win32", "AMD64", True),
        ("win32", "ARM64", False),
    ],
)
def test_ray_is_asked_for_only_where_it_has_a_wheel(system, machine, has_wheel):
    here = {"sys_platform": system, "platform_machine": machine}
    assert RAY.marker.evaluate(here | {"python_version": "3.14"}) == has_wheel
    assert not RAY.marker.evaluate(here | {"python_version": "3.15"})


def test_a_private_cluster_takes_every_ray_that_can_be_installed():
    minors = [f"2.{minor}" for minor in range(100)]
    assert tuple(RAY.specifier.filter(minors)) == internals.TESTED_RAYS


@pytest.mark.parametrize("version", ["2.55.1", "2.62.0", "3.0.0.dev0"])
def test_a_private_cluster_refuses_any_other(version, monkeypatch):
    monkeypatch.setattr(pytest.importorskip("ray"), "__version__", version)
    with pytest.raises(InputError, match=rf"Ray {version} .*2\.56 to.*--address.*--backend local"):
        internals.ray_version()


def test_only_two_files_use_private_names_of_ray():
    files = (ROOT / "d2dcache" / "runtime").rglob("*.py")
    users = {file.name for file in files if re.search(r"\bray\._(?!_)", file.read_text())}
    assert users == {"internals.py", "forks.py"}


def test_no_node_starts_if_its_api_server_would(monkeypatch, tmp_path):
    pytest.importorskip("ray")
    monkeypatch.delattr("ray._private.node.Node.start_api_server")
    monkeypatch.setattr("ray._private.node.Node.__init__", lambda *_, **__: pytest.fail("started"))
    with pytest.raises(InputError, match="API server"):
        internals.start_node(str(tmp_path), 1, None, None, None, None)


def test_no_node_starts_if_ray_ignores_the_loopback_setting(monkeypatch, tmp_path):
    pytest.importorskip("ray")
    monkeypatch.setattr("ray.util.get_node_ip_address", lambda: "192.0.2.1")
    monkeypatch.setattr("ray._private.node.Node.__init__", lambda *_, **__: pytest.fail("started"))
    with pytest.raises(InputError, match="would listen beyond loopback"):
        internals.start_node(str(tmp_path), 1, None, None, None, None)


def test_the_manifest_names_the_tested_ray():
    (tested,) = re.findall(r"^ray==([\d.]+)", (ROOT / "constraints.txt").read_text(), re.MULTILINE)
    assert f'rayVersion: "{tested}"' in (ROOT / "deploy/rayjob.yaml").read_text()


def test_containers_on_one_machine_share_its_memory():
    nodes = [{"Resources": {"CPU": 1, "memory": 8}}] * 3
    assert free_memory_on(nodes, [("one", 10)] * 3) == 10
    assert free_memory_on(nodes, [("one", 100)] * 3) == 24
    assert free_memory_on(nodes, [("one", 10), ("one", 10), ("two", 5)]) == 15


def test_the_memory_of_a_head_without_cpus_is_no_room_for_actors():
    nodes = [{"Resources": {"memory": 64}}, {"Resources": {"CPU": 1, "memory": 8}}]
    assert free_memory_on(nodes, [("head", 100), ("worker", 100)]) == 8


@pytest.mark.parametrize(
    ("found", "names"),
    [
        ([], "native plain"),
        (["X86_V3"], "native plain plain-numpy plain-numba"),
        (["X86_V3", "X86_V4"], "native plain plain-numpy plain-numba no-avx512"),
    ],
)
def test_only_kinds_that_the_processor_can_be_are_offered(found, names, monkeypatch):
    monkeypatch.setattr("numpy.show_config", lambda mode: {"SIMD Extensions": {"found": found}})
    kinds = device_kinds()
    assert [kind.name for kind in kinds] == names.split()
    assert len({kind.environment["PYTHONHASHSEED"] for kind in kinds}) == len(kinds)
