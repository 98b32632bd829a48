"""Running a command as a user would, and watching every process and file that it makes."""

import contextlib
import os
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import matplotlib
import psutil

D2DCACHE = (sys.executable, "-m", "d2dcache")
PATIENCE_S = 120
UNCOMPILED = {"NUMBA_DISABLE_JIT": "1"}
"""For runs so small that loading the compiled solver would take longer than solving."""


def is_alive(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def titled(word, processes):
    """Those with `word` in the program's name, which Ray sets to an actor's class."""
    found = []
    for process in processes:
        with contextlib.suppress(psutil.NoSuchProcess):
            if word in "".join(process.cmdline()[:1]):
                found.append(process)
    return found


def wait_until(condition, seconds=PATIENCE_S):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, f"still false after {seconds} s"
        time.sleep(0.05)
    return result


class Watched:
    """A command in a process group, a home and a temporary folder of its own."""

    def __init__(self, command, folder, env):
        self.home = Path(folder, "home")
        self.temp = Path(folder, "tmp")
        self.home.mkdir()
        self.temp.mkdir()
        self._stdout, self._stderr = Path(folder, "stdout"), Path(folder, "stderr")
        own = {"HOME": str(self.home), "TMPDIR": str(self.temp)}
        inherited = {name: value for name, value in os.environ.items() if name[:4] != "RAY_"}
        # Matplotlib's font list is slow to rebuild, and no concern of these tests.
        inherited["MPLCONFIGDIR"] = matplotlib.get_cachedir()
        with self._stdout.open("w") as stdout, self._stderr.open("w") as stderr:
            self.process = psutil.Popen(
                list(map(str, command)),
                cwd=folder,
                env=inherited | own | env,
                stdin=subprocess.DEVNULL,
                stdout=stdout,
                stderr=stderr,
                start_new_session=True,
                # A test run in the background would pass on an ignored Ctrl-C.
                preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
            )
        self.seen = set()

    @property
    def stdout(self):
        return self._stdout.read_text()

    @property
    def stderr(self):
        return self._stderr.read_text()

    def descendants(self):
        with contextlib.suppress(psutil.NoSuchProcess):
            self.seen.update(self.process.children(recursive=True))
        return [process for process in self.seen if is_alive(process)]

    def until(self, condition):
        """Wait for something that must happen while the command runs."""

        def check():
            assert self.process.poll() is None, self.stdout + self.stderr
            self.descendants()
            return condition()

        return wait_until(check)

    def finish(self, exits=0):
        def has_ended():
            self.descendants()
            return self.process.poll() is not None

        wait_until(has_ended)
        assert self.process.returncode == exits, self.stdout + self.stderr
        return self

    def leftovers(self):
        return [*self.descendants(), *self.temp.iterdir(), *self.home.iterdir()]

    def end(self):
        for process in [*self.descendants(), self.process]:
            with contextlib.suppress(psutil.NoSuchProcess):
                process.kill()
        self.process.wait()


@contextlib.contextmanager
def watched(*command, env=None):
    # pytest's own folders are too long a path for Ray's sockets.
    with tempfile.TemporaryDirectory(dir="/tmp") as folder:
        running = Watched(command, folder, env or {})
        try:
            yield running
        finally:
            running.end()


def finished(*command, exits=0, env=None):
    """The standard output and error of a command that leaves nothing behind."""
    with watched(*command, env=env) as running:
        running.finish(exits)
        assert running.leftovers() == []
        assert "Traceback" not in running.stderr
        return running.stdout, running.stderr
