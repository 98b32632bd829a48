"""Small jobs, with warm caches: against the last release, and the demo against bare Ray too."""

import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

from benchmarks.released import MOST_SLOWDOWN, RELEASED_PACKAGE, ROOT, released_environment
from benchmarks.timing import check, medians

TABLE = "user,file,weight\n" + "".join(f"u{row % 3},f{row % 7},{row + 1}\n" for row in range(12))
PLAN = ["-m", "d2dcache", "plan", "table.csv", "--cache-size", "2"]
DEMO = ["-m", "d2dcache", "run", ROOT / "d2dcache" / "examples" / "demo.toml"]
AGREEMENT = [*DEMO, "--requests", "0"]
RELEASED_DEMO = [*DEMO[:-1], RELEASED_PACKAGE / "examples" / "demo.toml"]

# A plain ray.init, kept on loopback: it calls no cloud service if HOME holds this file.
BARE_RAY = """
import os, pathlib
os.environ |= {"HOME": os.getcwd(), "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"}
os.environ["RAY_USAGE_STATS_ENABLED"] = "0"
pathlib.Path("ray_bootstrap_config.yaml").write_text("{}")
import ray

@ray.remote(num_cpus=0)
class Actor:
    def ready(self):
        import numpy

ray.init(address="local", include_dashboard=False, _temp_dir=os.path.abspath("ray"))
actors = [Actor.remote() for _ in range(14)]
ray.get([actor.ready.remote() for actor in actors], timeout=300)
"""


def seconds(folder, arguments, environment=None):
    command = [sys.executable, *arguments]
    start = time.perf_counter()
    subprocess.run(command, cwd=folder, env=environment, check=True, capture_output=True)
    return time.perf_counter() - start


def compare(name, trials, most, ours, theirs):
    medians(1, ours, theirs)  # It fills the caches.
    now, other = medians(trials, ours, theirs)
    return check(f"{name} ({now:.2f} s, {other:.2f} s)", now / other, most=most)


def main():
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "table.csv").write_text(TABLE)
        job = partial(partial, seconds, folder)
        old = partial(job, environment=released_environment())
        met = [
            compare("plan over the release's", 7, MOST_SLOWDOWN, job(PLAN), old(PLAN)),
            compare("The demo over the release's", 3, 1.5, job(DEMO), old(RELEASED_DEMO)),
            compare("Without requests", 3, MOST_SLOWDOWN, job(AGREEMENT), old(RELEASED_DEMO)),
            compare("That over bare Ray", 3, 1, job(AGREEMENT), job(["-c", BARE_RAY])),
        ]
    sys.exit(not all(met))


if __name__ == "__main__":
    main()
