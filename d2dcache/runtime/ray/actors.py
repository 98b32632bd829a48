"""Ray's actors and the calls to them. Only a process that is connected to Ray imports this.

Every actor is an `_Actor`, which builds a handler and passes it requests as bytes. Ray's driver
owns the actors through an `ActorGroup`. Actors call each other by name, through `_PeerCalls`.
"""

import contextlib
import gc
import pickle
import secrets
import threading
import time
from collections.abc import Iterable, Mapping
from concurrent.futures import Future
from queue import Empty, SimpleQueue
from typing import Any

import psutil
import ray
from ray.exceptions import ActorDiedError, RayError

from ...common.errors import RunError
from ..events import node_name
from ..transport import LostNode
from .cluster import living_nodes, offered_cpus
from .packing import PackingTransport, answer

_START_SECONDS = 120
"""The longest wait for one more actor to start."""
_RETIRE_SECONDS = 0.5
"""The longest wait for a stopped actor to confirm. One that is busy hears it before later calls."""
_MOST_HANDLES = 2_000
"""How many handles of other actors an actor keeps before it looks them all up afresh."""
_LONGEST_WAIT_SECONDS = 3600
_CHECK_SECONDS = 2
"""How long nothing may be heard before the cluster itself is looked at."""
_NODE_CHECK_SECONDS = 0.5
"""How often the nodes are counted. An actor takes longer than this to restart elsewhere."""


class _Actor:
    """The Ray actor around a handler. After a crash, Ray runs the constructor again."""

    def __init__(self, namespace: str, build_reference: bytes) -> None:
        build = pickle.loads(ray.get(pickle.loads(build_reference), timeout=_START_SECONDS))
        self._handler = build(PackingTransport(_PeerCalls(namespace)))
        self._is_retired = False
        # Otherwise each batch of messages makes the collector scan Ray's and Numba's objects.
        gc.freeze()
        gc.set_threshold(50_000)

    def handle(self, request: bytes) -> bytes | pickle.PickleBuffer:
        if self._is_retired:
            threading.Event().wait()  # The call is lost with the process, which is being killed.
        reply = answer(self._handler, request)
        # Bytes cost less for each call; a buffer is read in the object store, without a copy.
        return reply if len(reply) < 2**20 else pickle.PickleBuffer(reply)

    def retire(self) -> None:
        """Answer no more calls."""
        self._is_retired = True

    def crash(self) -> None:
        psutil.Process().kill()


class _StoredBuild:
    """A build in the object store, which stays there for as long as this is held.

    Actors get a pickle of its reference. Given the reference itself, Ray would print an error,
    since it cannot know that the object is held for restarts.
    """

    reference: bytes

    def __init__(self, build: bytes) -> None:
        self._stored = ray.put(build)
        ray.put(self)  # Ray never frees an object whose reference is pickled outside a `put`.

    def __reduce__(self) -> tuple[Any, ...]:
        self.reference = ray.cloudpickle.dumps(self._stored)  # type: ignore[no-untyped-call]
        return tuple, ()


def _actor_class(title: str, retries: int) -> Any:
    """An actor class whose processes are named `title`. A call is lost after `retries` repeats."""
    options: dict[str, Any] = {
        # Any share of a CPU would keep the caller's own tasks from having the whole of it.
        "num_cpus": 0,
        "memory": 1,  # Ray places an actor that asks for nothing at random, and does not spread it.
        "scheduling_strategy": "SPREAD",
        "max_restarts": -1,
        "max_task_retries": retries,
        "enable_task_events": False,
    }
    return ray.remote(**options)(type(title, (_Actor,), {}))


_CLASS_BY_ROLE = {
    "host": _actor_class("AgentActor", retries=3),
    "station": _actor_class("CoordinatorActor", retries=3),
    "radio": _actor_class("RadioActor", retries=3),
    "referee": _actor_class("RefereeActor", retries=1),
    "sweeper": _actor_class("SweepActor", retries=1),
}


class _PeerCalls:
    """An actor's calls to other actors, which it looks up by name since it did not launch them."""

    def __init__(self, namespace: str) -> None:
        self._namespace = namespace
        self._handles: dict[str, Any] = {}
        self._open: dict[Any, tuple[str, object, int]] = {}
        self._ended: list[tuple[int, bytes | None]] = []

    def start(self, actor: str, request: object, tag: int) -> None:
        if (handle := self._find(actor)) is None:
            self._ended.append((tag, None))
        else:
            self._open[handle.handle.remote(request)] = actor, request, tag

    def finished(self, timeout: float) -> list[tuple[int, bytes | None]]:
        deadline = time.monotonic() + min(timeout, _LONGEST_WAIT_SECONDS)
        while True:
            wait_seconds = 0 if self._ended else max(deadline - time.monotonic(), 0)
            if not (calls := list(self._open)):
                if wait_seconds:
                    time.sleep(wait_seconds)
                break
            ready, rest = ray.wait(calls, timeout=wait_seconds)
            if ready and rest:
                ready, _ = ray.wait(calls, num_returns=len(calls), timeout=0)
            for call in ready:
                self._take(call)
            if self._ended or not ready:
                break
        ended, self._ended = self._ended, []
        return ended

    def crash(self, actor: str) -> None:
        _crash(self._find(actor))

    def _find(self, actor: str) -> Any:
        if actor not in self._handles:
            if len(self._handles) >= _MOST_HANDLES:  # Nobody says when a user's actor has gone.
                self._handles.clear()
            with contextlib.suppress(ValueError):  # No actor has that name.
                self._handles[actor] = ray.get_actor(actor, self._namespace)
        return self._handles.get(actor)

    def _take(self, call: Any) -> None:
        """Collect an ended call. If a new actor has the callee's name, send it the open calls."""
        if call not in self._open:
            return
        actor, _, tag = self._open[call]
        reply = None
        try:
            reply = ray.get(call, timeout=_START_SECONDS)
        except ActorDiedError:
            stopped = self._handles.pop(actor, None)
            if self._find(actor) not in (None, stopped):  # Another has taken its name.
                for each in [each for each, (callee, *_) in self._open.items() if callee == actor]:
                    self.start(*self._open.pop(each))
                return
        except RayError:
            pass
        del self._open[call]
        self._ended.append((tag, reply))


def _crash(handle: Any) -> None:
    if handle is not None:
        handle.crash.options(max_task_retries=0).remote()


class ActorGroup:
    """Launches actors, which end with this process, and is a transport of bytes to them.

    One thread may wait for replies while others call, launch and stop.
    """

    def __init__(self) -> None:
        self._namespace = f"d2dcache-{secrets.token_hex(8)}"
        self._handles: dict[str, Any] = {}
        self._stored_builds: dict[str, _StoredBuild] = {}  # Held for restarts.
        self._ended: SimpleQueue[tuple[int, bytes | None]] = SimpleQueue()
        self._checked = time.monotonic()
        self._changing = threading.RLock()  # Held while actors are created or killed.
        self._is_closed = False
        self.lost_nodes: list[LostNode] = []
        self._addresses: dict[str, str] = {}
        """The address of each node that was alive at the last count, by its id."""
        self._nodes_counted = 0.0

    def launch(
        self, builds: Mapping[str, bytes], environments: Mapping[str, dict[str, str]]
    ) -> None:
        with self._changing:
            if self._is_closed:
                raise RunError("the connection to Ray has been closed")
            self._create(builds, environments)
        try:
            self._await_start(actor for actor in builds if not actor.startswith("referee"))
        except BaseException:
            self.stop(builds)
            raise

    def _create(
        self, builds: Mapping[str, bytes], environments: Mapping[str, dict[str, str]]
    ) -> None:
        _require_session()
        self.stop(builds)
        stored = {build: _StoredBuild(build) for build in set(builds.values())}
        places = {"label_selector": _nodes_with_cpus()}
        for actor, build in builds.items():
            role = _CLASS_BY_ROLE.get(actor.partition("-")[0], _CLASS_BY_ROLE["host"])
            options: dict[str, Any] = {"name": actor, "namespace": self._namespace, **places}
            if actor in environments:
                options["runtime_env"] = {"env_vars": environments[actor]}
            self._stored_builds[actor] = stored[build]
            reference = stored[build].reference
            self._handles[actor] = role.options(**options).remote(self._namespace, reference)

    def _await_start(self, actors: Iterable[str]) -> None:
        starting = {self._handles[actor].__ray_ready__.remote(): actor for actor in actors}
        while starting:
            ready, _ = ray.wait(list(starting), timeout=_START_SECONDS)
            if not ready:
                raise RunError(
                    f"{len(starting)} actors did not start within {_START_SECONDS} s; "
                    "the Ray cluster may have no free memory"
                )
            actor = starting.pop(ready[0])
            try:
                ray.get(ready, timeout=_START_SECONDS)
            except RayError as error:
                cause = str(error).strip().splitlines()[-1]
                raise RunError(f"the actor {actor} failed to start: {cause}") from None

    def stop(self, actors: Iterable[str]) -> None:
        """Kill these actors. None of them answers a call that begins after this has returned.

        Ray kills in the background, and meanwhile other actors could reach them. So they are
        retired first.
        """
        with self._changing:
            running = [actor for actor in actors if actor in self._handles]
            if running and ray.is_initialized():
                retiring = [self._handles[actor].retire.remote() for actor in running]
                ray.wait(retiring, num_returns=len(retiring), timeout=_RETIRE_SECONDS)
                self._kill(running)

    def close(self) -> None:
        with self._changing:
            self._is_closed = True
            if ray.is_initialized():
                self._kill(list(self._handles))

    def _kill(self, actors: Iterable[str]) -> None:
        for actor in actors:
            ray.kill(self._handles.pop(actor))
            del self._stored_builds[actor]

    def start(self, actor: str, request: object, tag: int) -> None:
        def end(call: Future[bytes]) -> None:
            self._ended.put((tag, None if call.exception() else call.result()))

        _require_session()
        if actor in self._handles:
            self._handles[actor].handle.remote(request).future().add_done_callback(end)
        else:
            self._ended.put((tag, None))

    def crash(self, actor: str) -> None:
        _require_session()
        _crash(self._handles.get(actor))

    def finished(self, timeout: float) -> list[tuple[int, bytes | None]]:
        """Wait for replies. Raises RunError if a broken cluster causes silence or a lost call."""
        replies = []
        with contextlib.suppress(Empty):
            replies.append(self._ended.get(timeout=min(max(timeout, 0), _LONGEST_WAIT_SECONDS)))
            replies += [self._ended.get() for _ in range(self._ended.qsize())]
        is_silent = not replies and time.monotonic() > self._checked + _CHECK_SECONDS
        if is_silent or any(reply is None for _, reply in replies):
            _require_working_cluster()
        if is_silent or replies:
            self._checked = time.monotonic()
        if self._handles and time.monotonic() > self._nodes_counted + _NODE_CHECK_SECONDS:
            self._count_nodes()
        return replies

    def _count_nodes(self) -> None:
        _require_session()
        before = self._addresses
        self._addresses = {node["NodeID"]: node["NodeManagerAddress"] for node in living_nodes()}
        lost = sorted(before.keys() - self._addresses.keys())
        self.lost_nodes += [LostNode(node_name(node), before[node], time.time()) for node in lost]
        self._nodes_counted = time.monotonic()


def _nodes_with_cpus() -> dict[str, str]:
    """A label selector that avoids the nodes without CPUs, and admits any node that joins later."""
    spared = [node["NodeID"] for node in living_nodes() if not offered_cpus(node)]
    return {"ray.io/node-id": f"!in({','.join(spared)})"} if spared else {}


def _require_session() -> None:
    """Raise RunError if Ray is disconnected, since its next call would start an exposed cluster."""
    if not ray.is_initialized():
        raise RunError("the Ray session in which this run began has been closed")


def _require_working_cluster() -> None:
    _require_session()
    nodes = living_nodes()
    if ray.get_runtime_context().get_node_id() not in [node["NodeID"] for node in nodes]:
        raise RunError("Ray has died: this machine's node has left the cluster")
    if not any(map(offered_cpus, nodes)):
        raise RunError("the Ray cluster has lost all its CPUs; add a node")
