"""The program of the supervisor: the child process that talks to Ray in its parent's place.

supervisor.py describes its role and its messages. Its argument is its job, as JSON. It works until
it is terminated, Ray dies, or its standard input ends. The input ends however the parent does,
`kill -9` included.
"""

import contextlib
import json
import os
import pickle
import resource
import signal
import socket
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from types import SimpleNamespace
from typing import Any, NoReturn

from ...common.errors import InputError, RunError
from ...common.process_tree import adopt_orphans
from . import processes
from .cluster import connection, describe, reachable
from .forks import FORKING_RAYS, start_template
from .internals import ray_version, start_node
from .message_socket import MessageSocket

_LOST = pickle.dumps(None, protocol=5)
"""The reply that stands for a lost call."""
_OPEN_FILES = (65536, 10240)
"""The limits on open files to try for, the higher first. macOS allows only the second."""
# Without these, `ray.init` retries a hopeless address for minutes.
_SHORT_WAITS = {
    "RAY_NUM_REDIS_GET_RETRIES": "1",
    "RAY_gcs_rpc_server_connect_timeout_s": "1",
    "RAY_gcs_server_request_timeout_seconds": "5",
    "RAY_nums_py_gcs_reconnect_retry": "0",
    "RAY_py_gcs_connect_timeout_s": "3",
}


class _SupervisorProgram:
    """Does the job in the main thread, while other threads watch the parent and Ray's processes."""

    def __init__(self, channel: int, folder: str) -> None:
        os.set_inheritable(channel, False)
        self._channel = MessageSocket(socket.socket(fileno=channel))
        self._folder = folder
        self._files_of_parent = [channel, sys.stdin.fileno()]

    def work(
        self,
        cpus: int | None,
        address: str | None,
        relays: bool,
        host: str | None,
        port: int | None,
    ) -> None:
        """Start a node or join a cluster, and then relay the parent's calls or just wait.

        `supervisor` in supervisor.py explains the arguments.
        """
        signal.signal(signal.SIGTERM, self._end)
        is_joining = relays and address is not None
        worker_script = None
        # `ray_version` imports Ray, so the template, from which workers are forked, has it already.
        # Only on Linux is a fork safe.
        if not is_joining and ray_version() in FORKING_RAYS and sys.platform == "linux":
            worker_script = start_template(self._folder, self._files_of_parent)
        self._in_background(os.read, sys.stdin.fileno(), 1)  # It returns when the parent ends.
        if address is not None and is_joining:
            address = reachable(address)
            _import_ray_with_short_waits()
        else:
            address, started = start_node(self._folder, cpus, address, host, port, worker_script)
            for name, process in started.items():
                self._in_background(self._watch, name, process)
        if not relays:
            self._channel.send((0, address))
            threading.Event().wait()
        sys.stdout = SimpleNamespace(write=self._pass_notice, flush=lambda: None)
        with connection(address):
            self.run(self._relay, describe(cpus, is_joining))

    def _relay(self, cluster: object) -> None:
        """Tell the parent that the cluster is ready, and carry out its calls from then on."""
        from .actors import ActorGroup

        actors = ActorGroup()
        self._channel.send((0, cluster))
        self._in_background(self._pass_replies, actors.finished, actors.lost_nodes)
        while True:
            question, method, arguments = self._channel.receive()
            call = question, getattr(actors, method), arguments
            if method == "launch":  # It takes a while, and calls to other actors must not wait.
                threading.Thread(target=self._carry_out, args=call, daemon=True).start()
            else:
                self._carry_out(*call)

    def _carry_out(
        self, question: int | None, method: Callable[..., None], arguments: tuple[object, ...]
    ) -> None:
        """Call a method of the actors. If the parent waits for it, tell it how that ended."""
        with self._ending_on_failure():
            refusal = None
            try:
                method(*arguments)
            except RunError as error:
                refusal = error
            if question:
                self._channel.send((question, refusal))

    def _pass_replies(self, finished: Callable[[float], list[Any]], lost_nodes: list[Any]) -> None:
        told = 0
        while True:
            replies = finished(1)
            if told < len(lost_nodes):
                told = len(lost_nodes)
                self._channel.send(("lost", lost_nodes))
            if replies:
                tags = [tag for tag, _ in replies]
                self._channel.send(("replies", tags), *(reply or _LOST for _, reply in replies))

    def _pass_notice(self, printed: str) -> None:
        if printed.strip():
            self._channel.send(("notice", printed))

    def _watch(self, name: str, process: subprocess.Popen[bytes]) -> None:
        process.wait()
        self._channel.send(("failure", f"its {name} process has ended"))

    def _in_background(self, task: Callable[..., object], *arguments: object) -> None:
        threading.Thread(target=self.run, args=(task, *arguments), daemon=True).start()

    def run(self, task: Callable[..., object], *arguments: object) -> NoReturn:
        """Run a task. When any task ends, so does the supervisor."""
        with self._ending_on_failure():
            task(*arguments)
        self._end()

    @contextlib.contextmanager
    def _ending_on_failure(self) -> Iterator[None]:
        """If the block fails, tell the parent the cause, and end the supervisor."""
        try:
            yield
        except Exception as error:
            is_ours = isinstance(error, InputError | RunError)
            cause = error if is_ours else " ".join(f"{type(error).__name__}: {error}".split())
            with contextlib.suppress(ConnectionError):
                self._channel.send(("failure", cause))
            self._end()

    def _end(self, *_: object) -> NoReturn:
        """Replace this program by the clean-up script, which no thread of Ray's can then abort."""
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGTERM])
        os.execv(sys.executable, [sys.executable, "-P", processes.__file__, self._folder])


def _import_ray_with_short_waits() -> None:
    """Import Ray with short time-outs, so that a hopeless address fails quickly.

    Ray reads its environment on import and again once connected, so only joining is hurried.
    """
    waits = {name: value for name, value in _SHORT_WAITS.items() if name not in os.environ}
    os.environ.update(waits)
    import ray  # noqa: F401

    for name in waits:
        del os.environ[name]


def _allow_many_open_files() -> None:
    """Raise the limit on open files. The raylet inherits it, and holds several for each actor."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    for wanted in _OPEN_FILES:
        with contextlib.suppress(ValueError, OSError):
            allowed = wanted if hard == resource.RLIM_INFINITY else min(wanted, hard)
            resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, allowed), hard))
            return


def main() -> None:
    if sys.platform == "linux":
        # A worker whose raylet has died becomes our child, so that it leaves no zombie.
        adopt_orphans()
    _allow_many_open_files()
    job = json.loads(sys.argv[1])
    processes.pin_threads(job.pop("cores"))
    supervisor = _SupervisorProgram(job.pop("channel"), job.pop("folder"))
    supervisor.run(lambda: supervisor.work(**job))


if __name__ == "__main__":
    main()
