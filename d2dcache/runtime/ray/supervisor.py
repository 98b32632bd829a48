"""The supervisor as its parent sees it: a child process that starts a Ray node or joins a cluster.

Ray ends the process that is connected to it when the cluster dies, and changes its signal handlers
and environment. The supervisor takes that role, so that the user's program is spared.

Starting. `supervisor` runs supervisor_main.py in a session of its own, with a temporary folder and
an environment that keeps Ray quiet and on loopback. It returns at once, and the first use waits.

Talking. The two exchange pickled messages over a socket pair. The parent sends (question, method,
arguments) to call a method of the child's `ActorGroup`. The question is a number if the parent
waits for the method to return, and otherwise None. The child sends (kind, content):

    0           it has started; the content describes the cluster, or gives its address
    a question  that method has returned; the content is its RunError, or None
    "replies"   the tags of calls to actors that have ended; a message with each reply follows
    "lost"      all nodes that have been lost so far, whenever there are more
    "notice"    something that Ray printed
    "failure"   the reason why the child is about to end

Any of the parent's threads may wait for one of these, and one at a time reads for all.

Ending. The child ends when its standard input does, which happens however the parent ends.
Whichever of the two outlives the other kills the processes of the child's session, which are all
of Ray's, and removes the folder.
"""

import contextlib
import itertools
import json
import logging
import math
import os
import secrets
import shutil
import socket
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NoReturn

from ...common.errors import InputError, RunError
from ..shared_reader import SharedReader
from ..transport import LostNode
from .devices import thread_settings
from .message_socket import MessageSocket
from .processes import clean_up, confined_to

WITHOUT_RAY = "--backend local gives the same results without it"

_START_TIMEOUT_S = 120
_END_TIMEOUT_S = 5
_LEAST_TEMP_BYTES = 8 * 2**20
# Ray's sockets live in its folder, and a socket's whole path must fit in about 100 bytes.
_LONGEST_TEMP_ROOT = 50

# The child's environment always has these variables.
_SETTINGS = {
    **thread_settings(1),
    # Otherwise Ray finds its address by opening a socket to an outside host, and listens there.
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
    "RAY_USAGE_STATS_ENABLED": "0",
    # Otherwise, under `uv run`, Ray uploads the current folder and installs everything again.
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",
    # Ray's workers yield to every other program by default, and a starved agent looks silent.
    "RAY_worker_niceness": "0",
    # Nobody reads these, and collecting them keeps idle actors busy.
    "RAY_enable_metrics_collection": "0",
    "RAY_enable_timeline": "0",
    "RAY_event_stats": "0",
    "RAY_task_events_report_interval_ms": "0",
}
# The child's environment has these variables unless the user has set them.
_DEFAULTS = {
    # Otherwise glibc returns each large message's pages to the system, and asks for fresh ones.
    "MALLOC_MMAP_THRESHOLD_": str(2**23),
    "MALLOC_TRIM_THRESHOLD_": str(2**24),
    # Above this size a message takes the way through the object store, which costs a millisecond.
    "RAY_max_direct_call_object_size": str(2**21),
}
JOB_CONFIG_VARIABLE = "RAY_JOB_CONFIG_JSON_ENV_VAR"
"""Set in a submitted Ray job. It names packages that only the job's own cluster has."""
_JOINING_DEFAULTS = {"RAY_gcs_rpc_server_reconnect_timeout_s": "10"}

_Env = dict[str, str]

log_notice = partial(logging.getLogger(__name__).debug, "Ray: %s")


def _require_ray() -> None:
    if sys.platform == "win32":
        raise InputError(f"d2dcache cannot start or join Ray on Windows; {WITHOUT_RAY}")
    if find_spec("ray") is None:
        here = f"Python {sys.version_info[0]}.{sys.version_info[1]} on this machine"
        raise InputError(f"Ray is not installed, and may not be made for {here}; {WITHOUT_RAY}")


def _token_settings(token: str | None) -> _Env:
    """The variables that make Ray use this token, or else the user's, which older Rays ignore."""
    if token:
        return {"RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN": token}
    is_given = os.getenv("RAY_AUTH_TOKEN") or os.getenv("RAY_AUTH_TOKEN_PATH")
    return {"RAY_AUTH_MODE": os.getenv("RAY_AUTH_MODE", "token")} if is_given else {}


@contextlib.contextmanager
def supervisor(
    cpus: int | None,
    *,
    confines: bool = True,
    address: str | None = None,
    relays: bool = False,
    token: str | None = None,
    host: str | None = None,
    port: int | None = None,
) -> Iterator["Supervisor"]:
    """Start a supervisor in the background.

    Without `address` it starts a head at `port`, with `token` or a new one. With `address`, one
    that `relays` calls only joins that cluster, and any other adds a node to it. A node listens
    on loopback, or as `host` on the network. A head that `confines` keeps to `cpus` cores.
    """
    _require_ray()
    is_head = address is None
    settings = _token_settings(token or (secrets.token_hex(32) if is_head else None))
    environment = {
        **_DEFAULTS,
        **({} if is_head or not relays else _JOINING_DEFAULTS),
        **os.environ,
        **_SETTINGS,
        **settings,
        "PYTHONPATH": os.pathsep.join(map(str, filter(None, sys.path))),
    }
    if is_head:
        environment.pop(JOB_CONFIG_VARIABLE, None)
    job = {"cpus": cpus, "address": address, "relays": relays, "host": host, "port": port}
    ours, theirs = socket.socketpair()
    with ours, contextlib.ExitStack() as stack:
        with theirs:
            cores = stack.enter_context(confined_to(cpus if is_head and confines else None))
            folder = _new_folder()
            stack.callback(shutil.rmtree, folder, ignore_errors=True)
            job |= {"folder": folder, "channel": theirs.fileno()}
            as_json = json.dumps({**job, "cores": cores}, default=int)
            process = subprocess.Popen(
                [sys.executable, "-P", "-m", f"{__name__}_main", as_json],
                env=environment,
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                pass_fds=[theirs.fileno()],
                start_new_session=True,  # Ctrl-C is ours to handle.
            )
        child = Supervisor(process, MessageSocket(ours), folder, settings)
        yield stack.enter_context(contextlib.closing(child))


def _new_folder() -> str:
    """Make a folder that only its owner can enter, for the sockets and logs of Ray."""
    root = tempfile.gettempdir()
    if len(os.fsencode(root)) > _LONGEST_TEMP_ROOT:
        root = "/tmp"
    try:
        if problem := _lack_of_space(root):
            raise InputError(problem)
        return tempfile.mkdtemp(prefix="d2dcache-", dir=root)
    except OSError as error:
        raise InputError(
            f"Ray cannot use the temporary folder {root}: {error.strerror}; set TMPDIR to another"
        ) from None


def _lack_of_space(root: str) -> str | None:
    """The message to give if this folder is full, in which Ray would only time out or abort."""
    room = os.statvfs(root)
    if (
        room.f_bavail * room.f_frsize >= _LEAST_TEMP_BYTES
        and not room.f_favail < 100 < room.f_files
    ):
        return None
    return f"the temporary folder {root} is full; free some space, or set TMPDIR to another"


class Supervisor:
    """The parent's handle on the child. If that relays calls, this acts as its `ActorGroup`."""

    def __init__(
        self, process: subprocess.Popen[bytes], channel: MessageSocket, folder: str, token: _Env
    ) -> None:
        self.process = process
        self.token_settings = token
        self.lost_nodes: list[LostNode] = []
        self._failure: Exception | None = None
        self._channel = channel
        self._folder = folder
        self._replies: list[tuple[int, Any]] = []
        self._answers: dict[int, Any] = {}  # By question. Number 0 says that it has started.
        self._questions = itertools.count(1)
        self._reader = SharedReader(self._listen)
        self._closing = threading.RLock()

    def started(self) -> Any:
        """Wait for the `RayCluster` of a supervisor that relays, or else the cluster's address."""
        if 0 not in self._answers and not self._await_answer(0, _START_TIMEOUT_S):
            self._fail(f"no answer in {_START_TIMEOUT_S} s")
        return self._answers[0]

    def launch(self, builds: dict[str, bytes], environments: dict[str, _Env]) -> None:
        self._call("launch", builds, environments)

    def stop(self, actors: list[str]) -> None:
        if self._failure is None:  # Otherwise they are gone already.
            self._call("stop", actors)

    def start(self, actor: str, request: object, tag: int) -> None:
        self._send("start", actor, request, tag)

    def crash(self, actor: str) -> None:
        self._send("crash", actor)

    def finished(self, timeout: float) -> list[tuple[int, Any]]:
        self.started()
        self._reader.wait_until(lambda: self._replies, timeout)
        with self._reader.lock:
            replies, self._replies = self._replies, []
        return replies

    def close(self) -> None:
        """End the child and all of Ray's processes. Waiting threads and later uses get RunError."""
        assert self.process.stdin is not None
        self._failure = self._failure or RunError("the connection to Ray has been closed")
        with self._closing:
            if self.process.stdin.closed:
                return
            try:
                # A byte as well as the end, since a fork of this process may hold the pipe open.
                with contextlib.suppress(subprocess.TimeoutExpired):
                    self.process.communicate(b".", _END_TIMEOUT_S)
            finally:
                clean_up(self.process.pid, self._folder)
                self.process.wait()

    def _send(self, method: str, *arguments: object, question: int | None = None) -> None:
        self.started()
        try:
            self._transfer(self._channel.send, (question, method, arguments))
        except ConnectionError:
            # Reading to the end raises the failure, whose cause the last messages may give.
            self._reader.wait_until(lambda: False, math.inf)

    def _call(self, method: str, *arguments: object) -> None:
        """Call a method of the child's actors, wait for it to return, and raise its RunError."""
        question = next(self._questions)
        self._send(method, *arguments, question=question)
        self._await_answer(question, math.inf)
        if error := self._answers.pop(question):
            raise error

    def _await_answer(self, question: int, timeout: float) -> bool:
        return self._reader.wait_until(lambda: question in self._answers, timeout)

    def _listen(self, timeout: float) -> None:
        """Wait for a message, and take in all that have come."""
        if self._failure:
            raise self._failure
        while self._channel.has_message(timeout):
            self._take_message()
            timeout = 0

    def _take_message(self) -> None:
        try:
            kind, content = self._transfer(self._receive)
        except (EOFError, ConnectionError):
            self._fail("the process that was connected to it has ended")
        if kind == "replies":
            with self._reader.lock:
                self._replies += content
        elif kind == "lost":
            self.lost_nodes = content
        elif kind == "notice":
            log_notice(content)
        elif kind == "failure":
            self._fail(content)
        else:
            self._answers[kind] = content

    def _receive(self) -> tuple[object, Any]:
        kind, content = self._channel.receive()
        if kind == "replies":  # Each is unpickled straight from the socket, which saves a copy.
            content = [(tag, self._channel.receive()) for tag in content]
        return kind, content

    def _transfer(self, transfer: Any, *message: object) -> Any:
        """Send or receive. Ctrl-C may leave half a message, which makes the socket unusable."""
        if self._failure:
            raise self._failure
        try:
            return transfer(*message)
        except (EOFError, ConnectionError):
            raise
        except BaseException:
            if self._failure:  # Another thread has closed the socket.
                raise self._failure from None
            self._failure = RunError("the connection to Ray was interrupted")
            raise

    def _fail(self, cause: str | Exception) -> NoReturn:
        """Close, and raise the first failure, which every later use then raises too."""
        if isinstance(cause, str):
            cause = _lack_of_space(str(Path(self._folder).parent)) or cause
            if 0 in self._answers:
                cause = RunError(f"Ray has died: {cause}")
            else:
                cause = InputError(f"cannot start Ray on this machine ({cause}); {WITHOUT_RAY}")
        self._failure = self._failure or cause
        self.close()
        raise self._failure from None
