"""Where tasks run: in this process, or on Ray. Both give the same numbers."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial

from ..planner import InputError
from ..planner.errors import require_known, require_range
from .designs import Policy
from .populations import Population
from .tasks import Piece, Task, run_task

Workers = Callable[[Sequence[Task], Population, dict[str, Policy]], Iterator[list[Piece]]]
"""Runs tasks, and yields their pieces in any order."""


def require_backend(backend: str, address: str | None, cpus: int | None) -> None:
    require_known("backend", backend, ("ray", "local"))
    if cpus is not None:
        require_range("cpus", cpus, 1)
    if address and backend == "local":
        raise InputError("address joins a Ray cluster, but the backend is local; drop one")


@contextmanager
def open_workers(backend: str, address: str | None, cpus: int | None) -> Iterator[Workers]:
    if backend == "local":
        yield _run_here
        return
    from ..simulation.ray_cluster import ray_cluster

    with ray_cluster(address, cpus) as cluster:
        from .ray_workers import run_on_ray

        yield partial(run_on_ray, cpus=cluster.cpus)


def _run_here(
    tasks: Sequence[Task], population: Population, policies: dict[str, Policy]
) -> Iterator[list[Piece]]:
    return (run_task(task, population, policies) for task in tasks)
