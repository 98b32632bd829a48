"""Where tasks run: in this process, or on Ray. Both give the same numbers."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

from ...planner import InputError
from ...planner.errors import require_known, require_range
from ...planner.own import Policy
from .populations import Population
from .tasks import Piece, Task, run_task

Workers = Callable[[Sequence[Task], Population, dict[str, Policy]], Iterator[list[Piece]]]
"""Runs tasks, and yields their pieces in any order."""


@dataclass(frozen=True)
class Execution:
    backend: str = "ray"
    address: str | None = None
    cpus: int | None = None

    def __post_init__(self) -> None:
        require_known("backend", self.backend, ("ray", "local"))
        if self.cpus is not None:
            require_range("cpus", self.cpus, 1)
        if self.address and self.backend == "local":
            raise InputError("address joins a Ray cluster, but the backend is local; drop one")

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
) -> Iterator[list[Piece]]:
    return (run_task(task, population, policies) for task in tasks)
