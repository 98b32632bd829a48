"""Workers that are forks of one process, which has made their imports for them all.

Those imports are most of an actor's start. The raylet runs this file as a script in place
of Ray's worker. The script hands its arguments to the template process, and ends.

Forked workers share one hash seed, but no random state. A worker with environment variables of its
own, such as another kind of device, is started afresh.
"""

import json
import os
import socket
import sys

FORKING_RAYS = ("2.61",)
"""The versions whose workers may be forked. In earlier ones a fork lacks its job, and aborts."""

_TEMPLATE_VARIABLE = "D2DCACHE_WORKER_TEMPLATE"
_USED_BY_ACTORS = (
    "d2dcache.runtime.live.host",
    "d2dcache.runtime.referee",
    "d2dcache.demand.sizes",
)
_RAY_WORKER = "ray._private.workers.default_worker"


def start_template(folder: str, private_files: list[int]) -> str:
    """Fork the template from this process, which must have one thread. Gives the script's path.

    The template does not inherit `private_files`.
    """
    os.environ[_TEMPLATE_VARIABLE] = path = f"{folder}/template"
    with socket.socket(socket.AF_UNIX) as listener:
        listener.bind(path)
        listener.listen()
        if not os.fork():
            try:
                nothing = os.open(os.devnull, os.O_RDONLY)
                for file in private_files:
                    os.dup2(nothing, file)
                _serve(listener)
                _run_worker()
            except Exception:  # The scripts then start workers in the usual way.
                os._exit(1)
            sys.exit()
    return __file__


def _serve(listener: socket.socket) -> None:
    """Fork for each script that connects. Only forks return, set up as the raylet asked."""
    import gc
    import importlib
    import signal

    import numba
    import numpy as np

    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)  # Leaves no zombies.
    for module in _USED_BY_ACTORS:
        importlib.import_module(module)
    numba.njit(lambda value: value)(0)  # Numba loads most of itself on first use.
    gc.freeze()  # Or each fork's collector would copy every page.
    while True:
        script, _ = listener.accept()
        with script, script.makefile("rb") as lines:
            if not os.fork():
                listener.close()
                sys.argv, environment = json.loads(lines.readline())
                script.sendall(b".")
                break
    os.setpgid(0, 0)  # The raylet ends a worker's whole process group.
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    os.environ.update(environment)
    np.random.seed()  # noqa: NPY002  (Or a solver that draws from it would agree by accident.)


def _run_worker() -> None:
    import runpy

    runpy.run_module(_RAY_WORKER, run_name="__main__", alter_sys=True)


def _fork_from_template() -> bool:
    """Ask the template to fork this worker, and return whether it did.

    A worker with an environment of its own is never forked, since it must make its own imports.
    """
    if any(each.startswith("--runtime-env-hash=") and each[-2:] != "=0" for each in sys.argv):
        return False
    try:
        with socket.socket(socket.AF_UNIX) as template:
            template.connect(os.environ[_TEMPLATE_VARIABLE])
            template.sendall(json.dumps([sys.argv, dict(os.environ)]).encode() + b"\n")
            return bool(template.recv(1))
    except OSError:
        return False


if __name__ == "__main__" and not _fork_from_template():
    os.execv(sys.executable, [sys.executable, "-P", "-m", _RAY_WORKER, *sys.argv[1:]])
