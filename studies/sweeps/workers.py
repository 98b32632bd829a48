"""Where tasks run: in this process, or on Ray. Both give the same numbers."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from ...inputs.own_code import Policy
from ...runtime import execution
from .populations import Population
from .tasks import SampleBatch, Task, run_task

Workers = Callable[[Sequence[Task], Population, dict[str, Policy]], Iterator[list[SampleBatch]]]
"""Runs tasks, and yields their batches in any order."""


class Execution(execution.Execution, frozen=True):
    @contextmanager
    def workers(self) -> Iterator[Workers]:
        if self.backend == "local":
            yield _run_here
            return
        from ...runtime.ray.backend import ray_backend
        from .ray_workers import RayWorkers

        with ray_backend(self.address, self.cpus) as backend:
            yield RayWorkers(backend)


def _run_here(
    tasks: Sequence[Task], population: Population, policies: dict[str, Policy]
) -> Iterator[list[SampleBatch]]:
    return (run_task(task, population, policies) for task in tasks)
