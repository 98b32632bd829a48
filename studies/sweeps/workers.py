"""Where tasks run: in this process, or on Ray. Both give the same numbers.

Everything that a worker needs travels with its tasks, so nodes share no disk.
"""

import pickle
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from ...inputs.own_code import SolverFunction
from ...runtime.execution import BackendOptions
from ...runtime.ray.backend import RayBackend, ray_backend
from .populations import Population
from .tasks import SampleBatch, Task, run_task

_WAIT_SECONDS = 5
_CRASHED = "WorkerCrashedError: its worker's process ended, also at the second try"

Workers = Callable[
    [Sequence[Task], Population, dict[str, SolverFunction]], Iterator[list[SampleBatch]]
]
"""Runs tasks, and yields their batches in any order."""


@contextmanager
def started_workers(options: BackendOptions) -> Iterator[Workers]:
    if options.backend == "local":
        yield lambda tasks, *shared: (run_task(task, *shared) for task in tasks)
        return
    with ray_backend(options.address, options.cpus) as backend:
        yield RayWorkers(backend)


class RayWorkers:
    """An actor for each core, with one task at a time, so that a crash points to that task."""

    def __init__(self, backend: RayBackend) -> None:
        self._backend = backend
        self._held: list[Population | None] = []
        """The population that each worker was last sent."""

    def __call__(
        self, tasks: Sequence[Task], population: Population, policies: dict[str, SolverFunction]
    ) -> Iterator[list[SampleBatch]]:
        pickle.dumps(policies)  # One that cannot travel is refused without waiting for Ray.
        waiting = deque(tasks)
        running: dict[int, Task] = {}
        done: list[list[SampleBatch]] = []
        self._launch(min(self._backend.cpus, len(tasks)))
        while waiting or running or done:
            for worker, held in enumerate(self._held):
                if waiting and worker not in running:
                    running[worker] = waiting.popleft()
                    news = None if held is population else population
                    request = running[worker], news, policies
                    self._backend.start(f"sweeper-{worker}", request, worker)
                    self._held[worker] = population
            while done:
                yield done.pop(0)
            for worker, batches in self._backend.finished(_WAIT_SECONDS if running else 0):
                task = running.pop(worker)
                if batches:
                    done.append(batches)
                    continue
                self._held[worker] = None
                if batches is not None:
                    waiting.appendleft(task)
                elif len(task.designs) == 1:
                    done.append([task.failed(task.designs[0], _CRASHED)])
                else:
                    # One of the designs may be ending its process; alone, it takes no other along.
                    waiting.extend(task._replace(designs=(each,)) for each in task.designs)

    def _launch(self, count: int) -> None:
        if missing := range(len(self._held), count):
            self._backend.launch({f"sweeper-{worker}": _SweepWorker for worker in missing})
            self._held += [None] * len(missing)


class _SweepWorker:
    def __init__(self, _transport: object) -> None:
        self._population: Population | None = None

    def handle(
        self, request: tuple[Task, Population | None, dict[str, SolverFunction]]
    ) -> list[SampleBatch]:
        """No batches if it has been restarted, and needs the population again."""
        task, population, policies = request
        if population is not None:
            self._population = population
        return [] if self._population is None else run_task(task, self._population, policies)
