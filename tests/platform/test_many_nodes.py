"""`--address` on a real Ray cluster of three nodes, which deploy/local_cluster.py starts here."""

import contextlib
import json
import os
import re
import shutil
import signal
import sys
from pathlib import Path
from types import SimpleNamespace

import psutil
import pytest

from tests.layout import PACKAGE
from tests.platform.processes import D2DCACHE, UNCOMPILED, finished, titled, wait_until, watched

pytestmark = pytest.mark.ray

SCRIPT = Path(__file__).parents[2] / "deploy" / "local_cluster.py"
RUN = (*D2DCACHE, "run", "--clusters", 40, "--users", 4, "--files", 100, "--epochs", 8, "--json")
STUDY = """
realisations = 8
files = 100
designs = ["throughput", "hit-rate"]
[sweep]
users = [3, 6]
"""
# Ray's own settings wait about 15 s before they call a node dead.
QUICK_HEALTH_CHECKS = {
    "RAY_health_check_period_ms": "500",
    "RAY_health_check_initial_delay_ms": "0",
}
ON_LOOPBACK = {"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0", "RAY_AUTH_MODE": "token"}
"""For a program that calls `ray.init` itself."""
EXTRA_NODE = """
import shutil
import sys
from d2dcache.runtime.ray.supervisor import supervisor
with supervisor(1, address=sys.argv[1]) as node:
    print(node.started(), flush=True)
    node.process.wait()
"""
# Ray itself still sees its private names. To internals.py they are gone, as from a later version.
HIDE_PRIVATE_NAMES = """
import sys, types, ray

class Guarded(types.ModuleType):
    def __getattribute__(self, name):
        caller = sys._getframe().f_back
        if caller and caller.f_globals.get("__name__") == "d2dcache.runtime.ray.internals":
            raise AttributeError(name)
        return super().__getattribute__(name)

for name, module in list(sys.modules.items()):
    if name.startswith("ray._"):
        module.__class__ = Guarded
"""
EVERY_WAY_TO_JOIN = """
import os, sys, ray, d2dcache
from d2dcache.simulation.ray_cluster import ray_cluster

def run(**options):
    print(d2dcache.run(users=2, files=30, epochs=1, placement="pooled", **options).digest)

run(backend="local")
run(address=sys.argv[1])
with ray_cluster(sys.argv[1]):
    run()
ray.init(sys.argv[1])
run()
"""


@pytest.fixture(scope="module")
def cluster():
    if psutil.virtual_memory().available < 3 * 2**30:
        pytest.skip("three Ray nodes need 3 GiB of free memory")
    with watched(sys.executable, SCRIPT, "--workers", 2, env=QUICK_HEALTH_CHECKS) as script:
        hint = r"RAY_AUTH_TOKEN_PATH=(\S+) d2dcache run --address (\S+)\n"
        token_file, address = script.until(lambda: re.search(hint, script.stdout)).groups()
        yield SimpleNamespace(
            script=script,
            address=address,
            token={"RAY_AUTH_TOKEN_PATH": token_file},
            nodes=[psutil.Process(int(pid)) for pid in re.findall(r"pid (\d+)", script.stdout)],
        )
        if script.process.poll() is None:
            script.process.terminate()
            script.finish(exits=128 + signal.SIGTERM)
        assert script.leftovers() == []


@pytest.fixture(scope="module")
def local_result():
    return json.loads(finished(*RUN, "--backend", "local")[0])


def agent_hosts(*nodes):
    return [host for node in nodes for host in titled("AgentActor", node.children(recursive=True))]


@pytest.mark.oldest_ray
def test_a_run_across_nodes_gives_the_digest_of_one_process(cluster, local_result):
    with watched(*RUN, "--address", cluster.address, env=cluster.token) as run:
        run.until(lambda: sum(bool(agent_hosts(node)) for node in cluster.nodes) >= 2)
        result = json.loads(run.finish().stdout)
        assert len(list(Path(run.home.parent, result["out"]).glob("journal*"))) == 1
    assert result["placement"] == "pooled"
    assert result["digest"] == local_result["digest"]
    wait_until(lambda: not agent_hosts(*cluster.nodes))


def test_a_sweep_across_nodes_gives_the_numbers_of_one_process(cluster, tmp_path):
    (tmp_path / "study.toml").write_text(STUDY)
    sweep = (*D2DCACHE, "sweep", tmp_path / "study.toml", "--json")
    here = json.loads(finished(*sweep, "--backend", "local")[0])
    there = json.loads(finished(*sweep, "--address", cluster.address, env=cluster.token)[0])
    assert there["results"] == here["results"] != []


@pytest.mark.oldest_ray
def test_without_the_token_the_way_to_give_it_is_named(cluster):
    _, stderr = finished(*RUN, "--address", cluster.address, exits=2, env=UNCOMPILED)
    assert "RAY_AUTH_TOKEN_PATH" in stderr.splitlines()[-1]


def test_another_ray_version_is_refused(cluster, tmp_path):
    (tmp_path / "sitecustomize.py").write_text("import ray; ray.__version__ = '2.0.0'")
    older = cluster.token | UNCOMPILED | {"PYTHONPATH": os.fspath(tmp_path)}
    _, stderr = finished(*RUN, "--address", cluster.address, exits=2, env=older)
    assert re.search(r"cannot join .* Version mismatch.* Ray: 2\.0\.0", stderr.splitlines()[-1])


def test_joining_needs_none_of_rays_private_names(cluster, tmp_path):
    (tmp_path / "sitecustomize.py").write_text(HIDE_PRIVATE_NAMES)
    newer = cluster.token | UNCOMPILED | ON_LOOPBACK | {"PYTHONPATH": os.fspath(tmp_path)}
    stdout, _ = finished(sys.executable, "-c", EVERY_WAY_TO_JOIN, cluster.address, env=newer)
    assert len(digests := stdout.split()) == 4
    assert len(set(digests)) == 1


def test_a_node_killed_in_mid_run_changes_no_plan(cluster, local_result):
    with watched(*RUN, "--address", cluster.address, env=cluster.token) as run:
        run.until(lambda: "Epochs:" in run.stderr)
        victim = next(node for node in cluster.nodes[1:] if agent_hosts(node))
        survivors = [node for node in cluster.nodes if node != victim]
        hosts = len(agent_hosts(*cluster.nodes))
        kill_everything_under(victim)
        run.until(lambda: len(agent_hosts(*survivors)) == hosts)
        result = json.loads(run.finish().stdout)
        events = Path(run.home.parent, result["out"], "events.csv").read_text()
    assert re.fullmatch(r',,"node-lost",,"at [\d.]+",[\d.]+,"\w{8}"', events.splitlines()[-1])
    assert result["incidents"]["node-lost"] == 1
    assert (result["digest"], result["epochs_failed"]) == (local_result["digest"], 0)


def kill_everything_under(node):
    for process in node.children(recursive=True):
        with contextlib.suppress(psutil.NoSuchProcess):
            process.kill()


def test_a_node_with_other_code_of_the_same_version_is_refused(cluster, tmp_path):
    copy = shutil.copytree(PACKAGE, tmp_path / "d2dcache", ignore=shutil.ignore_patterns("__py*"))
    with (copy / "agents" / "agent.py").open("a") as source:
        source.write("PATIENT = True\n")
    older = cluster.token | {"PYTHONPATH": os.fspath(tmp_path)}
    with watched(sys.executable, "-c", EXTRA_NODE, cluster.address, env=older) as extra:
        extra.until(lambda: extra.stdout)
        _, stderr = finished(*RUN, "--address", cluster.address, exits=2, env=cluster.token)
    assert re.search(r"mismatched install: d2dcache is source \w+ here but source \w+ on", stderr)


def test_the_loss_of_the_head_is_one_clear_error(cluster):
    """It comes last, since it ends the cluster."""
    impatient = cluster.token | {"RAY_gcs_rpc_server_reconnect_timeout_s": "3"}
    with watched(*RUN, "--epochs", 10_000, "--address", cluster.address, env=impatient) as run:
        run.until(lambda: agent_hosts(*cluster.nodes))
        titled("gcs_server", cluster.nodes[0].children())[0].kill()
        *_, last = run.finish(exits=1).stderr.splitlines()
        assert re.match(r"error: Ray has died.*--resume", last)
        assert run.leftovers() == []
    assert "the head node has ended" in cluster.script.finish(exits=1).stderr
