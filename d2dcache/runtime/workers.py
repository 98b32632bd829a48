"""Tasks that share one large input, run in this process or spread over Ray's cores and nodes.

All that a worker needs travels to it, so nodes share no disk.
"""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, Protocol, TypeVar

from .execution import BackendOptions
from .ray.backend import RayBackend, ray_backend

Task = TypeVar("Task")
Result = TypeVar("Result")
Work = Callable[[Any], Any]

CRASHED = "its worker's process ended, also at the second try"
_WAIT_SECONDS = 5


class Workers(Protocol):
    """Runs a function on each of a queue of tasks."""

    @property
    def count(self) -> int:
        """How many tasks can run at once.

        Given no more tasks than this, the first worker takes the first task, and so on. Each worker
        keeps its copy of `work` until it is given another or crashes, so `work` may hold state.
        """

    def __call__(
        self, work: Callable[[Task], Result], waiting: deque[Task]
    ) -> Iterator[tuple[Task, Result | None]]:
        """Yield each task with its result, in any order, or with None if its worker crashed.

        The caller may add tasks to `waiting` meanwhile.
        """


@contextmanager
def started_workers(options: BackendOptions) -> Iterator[Workers]:
    """Workers on the chosen backend, which end with the block."""
    if options.backend == "local":
        yield LocalWorkers()
        return
    with ray_backend(options.address, options.cpus) as backend:
        yield _RayWorkers(backend)


def run_in_order(
    workers: Workers, work: Callable[[Task], Result], tasks: Sequence[Task]
) -> Iterator[Result | None]:
    """The results in the order of the tasks, as soon as they are in. None stands for a crash."""
    arriving, early = workers(work, deque(tasks)), dict[Task, Result | None]()
    for task in tasks:
        while task not in early:
            early.update([next(arriving)])
        yield early.pop(task)


class LocalWorkers:
    """This process as the only worker."""

    count = 1

    def __call__(self, work: Work, waiting: deque[Any]) -> Iterator[tuple[Any, Any]]:
        while waiting:
            task = waiting.popleft()
            yield task, work(task)


class _RayWorkers:
    """An actor for each core, with one task at a time, so that a crash points to that task."""

    def __init__(self, backend: RayBackend) -> None:
        self._backend = backend
        self._held: list[Work | None] = []
        """The work that each worker was last sent."""

    @property
    def count(self) -> int:
        return self._backend.cpus

    def __call__(self, work: Work, waiting: deque[Any]) -> Iterator[tuple[Any, Any]]:
        running: dict[int, Any] = {}
        done: list[tuple[Any, Any]] = []
        if missing := range(len(self._held), min(self._backend.cpus, len(waiting))):
            self._backend.launch({f"sweeper-{worker}": _TaskWorker for worker in missing})
            self._held += [None] * len(missing)
        while waiting or running or done:
            for worker, held in enumerate(self._held):
                if waiting and worker not in running:
                    running[worker] = waiting.popleft()
                    request = running[worker], None if held is work else work
                    self._backend.start(f"sweeper-{worker}", request, worker)
                    self._held[worker] = work
            while done:
                yield done.pop(0)
            for worker, reply in self._backend.finished(_WAIT_SECONDS if running else 0):
                task = running.pop(worker)
                if not reply:
                    self._held[worker] = None
                if reply == []:
                    waiting.appendleft(task)
                else:
                    done.append((task, reply and reply[0]))


class _TaskWorker:
    """The actor that runs tasks. It keeps the work, so that the large input is sent only once."""

    def __init__(self, _transport: object) -> None:
        self._work: Work | None = None

    def handle(self, request: tuple[Any, Work | None]) -> list[Any]:
        """Run a task, and return its result in a list. An empty list asks for the work again."""
        task, work = request
        self._work = work or self._work
        return [self._work(task)] if self._work else []
