"""When Ray dies, the program gets one clear error, lives on, and nothing is left."""

import json
import resource
import shutil
import subprocess
import sys

import psutil
import pytest

from d2dcache import LiveRun
from tests.platform.processes import D2DCACHE, UNCOMPILED, finished, titled, wait_until, watched

pytestmark = pytest.mark.ray

NOTEBOOK = """
import json, os, resource, sys, time
from d2dcache.common.errors import RunError
from d2dcache.runtime.ray.backend import ray_backend

class Sleeper:
    def __init__(self, transport): pass
    def handle(self, seconds): time.sleep(seconds)

resource.setrlimit(resource.RLIMIT_NOFILE, (256, resource.getrlimit(resource.RLIMIT_NOFILE)[1]))
before = dict(os.environ)
with ray_backend() as backend:
    backend.launch({"host-0": Sleeper})
    backend.start("host-0", 600, 0)
    print("working", flush=True)
    errors = []
    for _ in range(2):
        try:
            backend.finished(30)
        except RunError as error:
            errors.append(str(error))
    backend.stop(["host-0"])
    left = os.listdir(os.environ["TMPDIR"])
    print(json.dumps([errors, left, "ray" in sys.modules, before == dict(os.environ)]))
"""
LIVE = """
import sys, time, d2dcache

def agree_for_ever(**options):
    with d2dcache.LiveRun(out=sys.argv[1], **options) as live:
        office = live.cluster("office")
        if not office.members:
            office.join("ann", [0, 1])
        office.agree()
        print(*office.members["ann"].cache, flush=True)
        while True:
            office.agree()
            time.sleep(0.1)

try:
    agree_for_ever(files=["news", "drama"], cache_size=1)
except d2dcache.RunError as error:
    print(error, flush=True)
agree_for_ever(resume=True)
"""
STUDY = 'realisations = 100000\nfiles = 30\ndesigns = ["selfish"]\n[sweep]\nusers = [3]\n'


@pytest.mark.parametrize("victim", ["raylet", "gcs_server", "supervisor"])
def test_a_program_gets_a_run_error_and_lives_on(victim):
    with watched(sys.executable, "-c", NOTEBOOK, env=UNCOMPILED) as program:
        program.until(lambda: program.stdout)
        (supervisor,) = program.process.children()
        (process,) = (
            [supervisor] if victim == "supervisor" else titled(victim, program.descendants())
        )
        if victim == "raylet" and sys.platform == "linux":
            soft, hard = process.rlimit(psutil.RLIMIT_NOFILE)
            assert soft >= 10240 or soft == hard == resource.getrlimit(resource.RLIMIT_NOFILE)[1]
        process.kill()
        program.finish()
        errors, left, has_imported_ray, is_unchanged = json.loads(program.stdout.splitlines()[-1])
        assert [error.partition(":")[0] for error in errors] == ["Ray has died"] * 2
        assert (left, has_imported_ray, is_unchanged) == ([], False, True)
        assert (program.stderr, program.leftovers()) == ("", [])


def test_a_live_run_resumes_after_ray_dies_and_after_kill_9(tmp_path):
    with watched(sys.executable, "-c", LIVE, tmp_path, env=UNCOMPILED) as program:
        program.until(lambda: program.stdout)
        titled("raylet", program.descendants())[0].kill()
        program.until(lambda: program.stdout.count("\n") == 3)
        before, error, after = program.stdout.splitlines()
        assert (before, error.partition(":")[0], after) == ("drama", "Ray has died", "drama")
        assert titled("AgentActor", program.descendants())
        program.process.kill()
        wait_until(lambda: not program.leftovers(), seconds=30)
        assert program.stderr == ""
    with LiveRun(out=tmp_path, resume=True, backend="local") as live:
        assert live.cluster("office").members["ann"].cache == ["drama"]


def test_a_run_says_how_to_go_on(tmp_path):
    command = (*D2DCACHE, "run", "--users", 2, "--files", 30, "--epochs", 10_000)
    with watched(*command, "--out", tmp_path, env=UNCOMPILED) as run:
        run.until(lambda: titled("AgentActor.handle", run.descendants()))
        titled("gcs_server", run.descendants())[0].kill()
        *_, last = run.finish(exits=1).stderr.splitlines()
        assert last.startswith("error: Ray has died")
        assert f"--resume --out {tmp_path}" in last
        assert [path.name for path in tmp_path.iterdir() if "journal" not in path.name] == []
        assert run.leftovers() == []


def test_a_sweep_says_how_to_go_on(tmp_path):
    (study := tmp_path / "study.toml").write_text(STUDY)
    with watched(*D2DCACHE, "sweep", study, "--out", tmp_path / "out", env=UNCOMPILED) as sweep:
        sweep.until(lambda: titled("SweepActor", sweep.descendants()))
        titled("raylet", sweep.descendants())[0].kill()
        *_, last = sweep.finish(exits=1).stderr.splitlines()
        assert last.startswith("error: Ray has died")
        assert f"--resume --out {tmp_path / 'out'}" in last
        assert sweep.leftovers() == []


def test_a_full_temporary_folder_is_named():
    fill = 'mount -t tmpfs -o size=64k tmpfs "$TMPDIR" && exec "$@"'
    small = ("unshare", "--mount", "--map-root-user", "sh", "-c", fill, "sh")
    if not shutil.which("unshare") or subprocess.run([*small[:3], "true"]).returncode:
        pytest.skip("this user may not mount a small folder")
    _, stderr = finished(*small, *D2DCACHE, "run", "--files", 30, exits=2, env=UNCOMPILED)
    assert "/tmp is full; free some space, or set TMPDIR" in stderr.splitlines()[-1]
