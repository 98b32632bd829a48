"""A local cluster listens on loopback only and contacts no other address, as strace sees it."""

import ipaddress
import json
import re
import shutil
import subprocess
import sys

import pytest

from tests.platform.processes import D2DCACHE, finished

pytestmark = [pytest.mark.ray, pytest.mark.oldest_ray]

ADDRESS = re.compile(r'(?:inet_addr\(|inet_pton\(AF_INET6, )"([^"]+)"')
CALLS = "bind,connect,sendto,sendmsg,sendmmsg"


@pytest.fixture(scope="module")
def isolated():
    """A command prefix for a network with only loopback, so that a broken promise goes nowhere."""
    for tool in ("strace", "unshare", "ip"):
        if not shutil.which(tool):
            pytest.skip(f"{tool} is not installed")
    for as_root in ([], ["--map-root-user"]):
        prefix = ["unshare", "--net", *as_root, "sh", "-c", 'ip link set lo up && exec "$@"', "sh"]
        if subprocess.run([*prefix, "strace", "true"], capture_output=True).returncode == 0:
            return prefix
    pytest.skip("this user may not make a network namespace and trace processes in it")


@pytest.fixture
def trace(isolated, tmp_path):
    """Runs a command, and returns its output and the traced calls of all its processes."""

    def run(*command):
        log = tmp_path / "trace"
        strace = ["strace", "-f", "--seccomp-bpf", "-s0", f"--trace={CALLS}", "-o", log]
        stdout, _ = finished(*isolated, *strace, *command)
        return stdout, [line for line in log.read_text().splitlines() if ADDRESS.search(line)]

    return run


def beyond_loopback(calls):
    def is_loopback(text):
        return ipaddress.ip_address(text.removeprefix("::ffff:")).is_loopback

    return [
        call
        for call in calls
        # A look-up sent to a resolver on loopback would travel on.
        if not all(map(is_loopback, ADDRESS.findall(call))) or "htons(53)" in call
    ]


def test_a_run_stays_on_loopback(trace):
    stdout, calls = trace(*D2DCACHE, "run", "--users", 2, "--epochs", 2, "--json")
    assert json.loads(stdout)["agent_actors"] == 2
    for kind in ("bind(", "connect("):
        assert len({call.split()[0] for call in calls if kind in call}) >= 5  # Processes.
    assert beyond_loopback(calls) == []


def test_the_trace_shows_a_child_that_listens_everywhere(trace):
    listen = "import os, socket; os.wait() if os.fork() else socket.create_server(('', 0))"
    _, calls = trace(sys.executable, "-c", listen)
    (call,) = beyond_loopback(calls)
    assert "0.0.0.0" in call
