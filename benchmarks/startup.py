"""`d2dcache plan` on a table of 12 rows against the first release, with warm caches.

D2DCACHE_RELEASED names the Python of an environment in which that release is installed.
"""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.timing import verdict

TARGET = 0.6
TRIALS = 7
TABLE = "user,file,weight\n" + "".join(f"u{row % 3},f{row % 7},{row + 1}\n" for row in range(12))


def seconds(python, folder):
    command = [python, "-m", "d2dcache", "plan", "table.csv", "--cache-size", "2"]
    start = time.perf_counter()
    subprocess.run(command, cwd=folder, check=True, capture_output=True)
    return time.perf_counter() - start


def main():
    if not (released := os.environ.get("D2DCACHE_RELEASED")):
        print("skipped: D2DCACHE_RELEASED does not name the Python of the first release")
        return
    pythons = Path(released).absolute(), sys.executable
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "table.csv").write_text(TABLE)
        _cold, *trials = ([seconds(each, folder) for each in pythons] for _ in range(1 + TRIALS))
    before, now = map(statistics.median, zip(*trials, strict=True))
    ratio = now / before
    print(f"released {before:.2f} s, now {now:.2f} s; medians of {TRIALS} alternating trials")
    print(f"now over released: {ratio:.2f}  (target {TARGET})  {verdict(ratio <= TARGET)}")
    sys.exit(ratio > TARGET)


if __name__ == "__main__":
    main()
