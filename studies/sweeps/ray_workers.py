"""Tasks on Ray. Everything that a worker needs travels with them, so nodes share no disk."""

import site
import sys
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import ray
import ray.cloudpickle
from ray.exceptions import RayError

from ...planner import InputError
from ...planner.errors import RunError
from .designs import Policy
from .populations import Population
from .tasks import Piece, Task, run_task

_CHECK_CLUSTER_SECONDS = 30

cloudpickle: Any = ray.cloudpickle  # It has no annotations.

# Retried once if its worker or node dies. An exception in a design is a result, and not retried.
_remote_task = ray.remote(num_cpus=1, max_retries=1)(run_task)


class RayWorkers:
    def __init__(self, cpus: int) -> None:
        # A task waits behind each running one, unless that would let more than `cpus` run.
        self._most_running = cpus if _cluster_cpus() > cpus else 2 * cpus
        self._population: Population | None = None
        self._shared_population: Any = None

    def __call__(
        self, tasks: Sequence[Task], population: Population, policies: dict[str, Policy]
    ) -> Iterator[list[Piece]]:
        if population is not self._population:
            self._population, self._shared_population = population, ray.put(population)
        packed: dict[str, Policy] = {name: _Packed(name, each) for name, each in policies.items()}
        waiting = deque(tasks)
        running: dict[Any, Task] = {}
        try:
            while waiting or running:
                while waiting and len(running) < self._most_running:
                    task = waiting.popleft()
                    running[_remote_task.remote(task, self._shared_population, packed)] = task
                call = _next_finished(list(running))
                yield _outcome(call, running.pop(call), waiting)
        finally:
            for call in running:
                ray.cancel(call)


def _outcome(call: Any, task: Task, waiting: deque[Task]) -> list[Piece]:
    try:
        pieces: list[Piece] = ray.get(call, timeout=_CHECK_CLUSTER_SECONDS)
    except RayError as error:
        if len(task.designs) == 1:
            cause = str(error).strip().splitlines()[-1]
            return [task.failed(task.designs[0], f"{type(error).__name__}: {cause}")]
        # One of the designs may be ending its process; alone, it takes no other with it.
        waiting.extend(task._replace(designs=(each,)) for each in task.designs)
        return []
    return pieces


def _next_finished(calls: list[Any]) -> Any:
    while True:
        ready, _ = ray.wait(calls, timeout=_CHECK_CLUSTER_SECONDS)
        if ready:
            return ready[0]
        if not _cluster_cpus():
            raise RunError("the Ray cluster has lost all its CPUs; add a node, then --resume")


def _cluster_cpus() -> float:
    return float(ray.cluster_resources().get("CPU", 0))


class _Packed:
    """A policy as bytes, with its code unless that is installed. It is unpacked when first called,
    so a worker that cannot import what it needs fails that policy alone."""

    def __init__(self, name: str, policy: Policy) -> None:
        self._policy: Policy | None = None
        function = getattr(policy, "func", policy)  # Inside a functools.partial.
        module = sys.modules.get(getattr(function, "__module__", ""))
        with ExitStack() as stack:
            if module and _is_users_own(module.__name__, getattr(module, "__file__", None)):
                cloudpickle.register_pickle_by_value(module)
                stack.callback(cloudpickle.unregister_pickle_by_value, module)
            try:
                self._bytes = cloudpickle.dumps(policy)
            except Exception as error:
                raise InputError(
                    f"the policy {name!r} cannot be sent to Ray ({error}); use backend='local'"
                ) from None

    def __call__(self, problem: Any) -> Any:
        if self._policy is None:
            self._policy = cloudpickle.loads(self._bytes)
        return self._policy(problem)


def _is_users_own(module: str, file: str | None) -> bool:
    if file is None or module.partition(".")[0] == "d2dcache":
        return False
    installed = [*site.getsitepackages(), site.getusersitepackages()]
    return not any(Path(file).is_relative_to(folder) for folder in installed)
